"""Exports torchvision models with random weights, each with an input and PyTorch's output for it.

Usage: onnx-torchvision.py FOLDER NAME:OPSET...
"""

import sys

import numpy
import torch
import torchvision

folder, *wanted = sys.argv[1:]
torch.manual_seed(0)
for name, opset in (entry.split(":") for entry in wanted):
    options = {"weights_backbone": None} if name.startswith("lraspp") else {}
    model = torchvision.models.get_model(name, **options)

    # Fresh statistics would let the signal die out, and any import would then agree.
    for layer in model.modules():
        if isinstance(layer, torch.nn.BatchNorm2d):
            layer.momentum = 1.0
    with torch.no_grad():
        model.train()(torch.randn(8, 3, 64, 64))
        x = torch.randn(2, 3, 64, 64)
        y = model.eval()(x)

    # PyTorch folds BatchNorm itself unless it is told to preserve the mode.
    keeps_norms = name == "resnet18"
    torch.onnx.export(
        model,
        x[:1],
        f"{folder}/{name}.onnx",
        opset_version=int(opset),
        do_constant_folding=not keeps_norms,
        training=torch.onnx.TrainingMode.PRESERVE if keeps_norms else torch.onnx.TrainingMode.EVAL,
        input_names=["image"],
        dynamic_axes={"image": {0: "batch"}},
    )
    numpy.savez(f"{folder}/{name}.npz", x=x, y=y["out"] if isinstance(y, dict) else y)
