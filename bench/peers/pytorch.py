"""PyTorch as a contender: eager, or with --compile under torch.compile."""

import functools
import sys

import torch
import torch.nn.functional as F

import imported
import pytorch_models as models
import timing

compiled = torch.compile if "--compile" in sys.argv else lambda function: function


def training(workload, tensors, x, y):
    is_gan = workload["kind"] == "dcgan"
    weights = [
        tensor.requires_grad_()
        for name, tensor in tensors.items()
        if "running" not in name and (not is_gan or name.startswith(models.GENERATOR))
    ]
    adam = torch.optim.Adam(weights, workload["learningRate"], fused=torch.__version__ >= "2")

    @compiled
    def loss_of(x, y):
        with torch.autocast("cpu", torch.bfloat16, enabled="precision" in workload):
            logits = getattr(models, workload["kind"])(workload, tensors, x).float()
        if is_gan:
            return F.binary_cross_entropy_with_logits(logits, torch.ones_like(logits))
        return F.cross_entropy(logits.flatten(0, -2), y.flatten())

    def step():
        adam.zero_grad(set_to_none=True)
        loss = loss_of(x, y)
        loss.backward()
        adam.step()
        return loss.detach()

    return step


def prepare(layout, job, workload):
    def convert(array):
        tensor = torch.tensor(array, dtype=torch.float32 if array.dtype.kind == "f" else torch.int64)
        return tensor.contiguous(memory_format=layout) if tensor.dim() == 4 else tensor

    tensors = {name: convert(array) for name, array in timing.read_arrays(job["tensorFile"]).items()}
    if workload["kind"] == "matmul":
        a, b = (tensors[name].T if workload.get("transposed") == name else tensors[name] for name in "ab")
        return lambda: a @ b
    x, y = tensors.pop("x"), tensors.pop("y", None)
    if "learningRate" in workload:
        return training(workload, tensors, x, y)
    torch.set_grad_enabled(False)
    if workload["kind"] == "imported":
        model = compiled(imported.build(workload).to(memory_format=layout))
    else:
        model = compiled(lambda x: models.network(workload, tensors, x))
    return lambda: model(x)


def ways_for(workload):
    has_pictures = workload["kind"] == "dcgan" or len(workload.get("input", [])) == 4
    layouts = [torch.contiguous_format, torch.channels_last] if has_pictures else [torch.contiguous_format]
    # The compiler picks a layout for itself.
    return [functools.partial(prepare, layout) for layout in layouts[-1 if "--compile" in sys.argv else 0 :]]


if __name__ == "__main__":
    torch.set_num_threads(2)
    timing.report(ways_for)
