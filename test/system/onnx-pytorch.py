"""Exports PyTorch models with random weights, each with an input and PyTorch's output for it.

Usage: onnx-pytorch.py FOLDER NAME:OPSET...
"""

import sys

import numpy
import torch
import torchvision
from torch import nn


class Sequences(nn.Module):
    def __init__(self):
        super().__init__()
        self.embed = nn.Embedding(9, 8)
        self.encode = nn.TransformerEncoderLayer(8, 2, 16, activation="gelu", batch_first=True)
        self.recur = nn.LSTM(8, 5, batch_first=True, bidirectional=True)

    def forward(self, tokens):
        x = self.encode(self.embed(tokens), src_key_padding_mask=tokens == 0)
        return self.recur(x)[0][:, -1]


def sequence_case():
    tokens = torch.randint(0, 9, (3, 7), dtype=torch.int32)
    tokens[:, 0] = 1
    return Sequences(), tokens, tokens[:1, :5].long(), {0: "batch", 1: "time"}


def vision_case(name):
    options = {"weights_backbone": None} if name.startswith("lraspp") else {}
    model = torchvision.models.get_model(name, **options)
    # Fresh statistics would let the signal die out, and any import would then agree.
    for layer in model.modules():
        if isinstance(layer, nn.BatchNorm2d):
            layer.momentum = 1.0
    with torch.no_grad():
        model.train()(torch.randn(8, 3, 64, 64))
    x = torch.randn(2, 3, 64, 64)
    return model, x, x[:1], {0: "batch"}


folder, *wanted = sys.argv[1:]
torch.manual_seed(0)
torch.set_num_threads(1)
for name, opset in (entry.split(":") for entry in wanted):
    model, x, example, axes = sequence_case() if name == "sequences" else vision_case(name)
    y = model.eval()(x)

    # PyTorch folds BatchNorm itself unless it is told to preserve the mode.
    keeps_norms = name == "resnet18"
    torch.onnx.export(
        model,
        example,
        f"{folder}/{name}.onnx",
        opset_version=int(opset),
        do_constant_folding=not keeps_norms,
        training=torch.onnx.TrainingMode.PRESERVE if keeps_norms else torch.onnx.TrainingMode.EVAL,
        input_names=["x"],
        dynamic_axes={"x": axes},
    )
    numpy.savez(f"{folder}/{name}.npz", x=x, y=(y["out"] if isinstance(y, dict) else y).detach())
