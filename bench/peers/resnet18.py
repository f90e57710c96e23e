"""torchvision's ResNet-18 with seeded weights. As a script, it exports that to the given path."""

import os
import sys

import torch
import torchvision


def build():
    torch.manual_seed(0)
    return torchvision.models.resnet18().eval()


if __name__ == "__main__":
    partial = sys.argv[1] + ".partial"
    torch.onnx.export(build(), torch.zeros(1, 3, 224, 224), partial, input_names=["x"], opset_version=17)
    os.replace(partial, sys.argv[1])
