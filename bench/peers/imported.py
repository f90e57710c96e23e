"""The models that we import from ONNX. As a script, it exports the given workload's to the given path."""

import json
import os
import sys

import torch


class FirstOutput(torch.nn.Module):
    def __init__(self, model):
        super().__init__()
        self.model = model

    def forward(self, x):
        return self.model(x)[0]


def build(workload):
    if workload["library"] == "torchvision":
        import torchvision

        torch.manual_seed(0)
        return getattr(torchvision.models, workload["model"])().eval()
    import transformers

    takes_text = len(workload["input"]) == 2
    loader = transformers.AutoModel if takes_text else transformers.AutoModelForImageClassification
    return FirstOutput(loader.from_pretrained(workload["model"])).eval()


if __name__ == "__main__":
    workload, path = json.loads(sys.argv[1]), sys.argv[2]
    x = torch.zeros(workload["input"], dtype=torch.int64 if len(workload["input"]) == 2 else torch.float32)
    options = {"external_data": False} if torch.__version__ >= "2" else {"opset_version": 17}
    torch.onnx.export(build(workload), (x,), f"{path}.partial", input_names=["x"], **options)
    os.replace(f"{path}.partial", path)
