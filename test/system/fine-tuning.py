"""Exports models with both of PyTorch's exporters, and records each step of fine-tuning them.

Usage: fine-tuning.py FOLDER
"""

import sys

import numpy
import torch
from torch import nn


class Constants(nn.Module):
    """Numbers in the code and buffers, beside parameters that look like them."""

    def __init__(self):
        super().__init__()
        self.register_buffer("centre", torch.rand(6))
        self.register_buffer("mixing", torch.randn(6, 6) / 3)
        self.gain = nn.Parameter(torch.rand(6) + 0.5)
        self.position = nn.Parameter(torch.randn(3, 6))
        self.hidden = nn.Linear(6, 6)
        self.out = nn.Linear(6, 2)

    def forward(self, x):
        x = (x / 255 - self.centre) * self.gain + self.position
        x = self.hidden(x).tanh() @ self.mixing
        return self.out(x / (x.square().mean(-1, keepdim=True) + 1e-6).sqrt())


class FreshNorms(nn.Module):
    """Equal weights that an exporter merges, and one layer that really is used twice."""

    def __init__(self):
        super().__init__()
        self.first, self.second, self.third = (nn.LayerNorm(6) for _ in range(3))
        self.hidden = nn.Linear(6, 6)
        self.out = nn.Linear(6, 2)

    def forward(self, x):
        x = self.second(self.hidden(self.first(x)).tanh())
        return self.out(self.third(self.hidden(self.first(x)).tanh()))


class Tied(nn.Module):
    def __init__(self, width):
        super().__init__()
        self.embed = nn.Embedding(width, 8)
        self.encode = nn.TransformerEncoderLayer(8, 2, 16, dropout=0.0, batch_first=True)
        self.out = nn.Linear(8, width, bias=False)
        self.out.weight = self.embed.weight

    def forward(self, x):
        return self.out(self.encode(self.embed(x)))


class Convolutions(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.rand(1, 2, 1, 1))
        self.layers = nn.Sequential(
            nn.Conv2d(2, 4, 3), nn.ReLU(), nn.BatchNorm2d(4), nn.Conv2d(4, 4, 3),
            nn.GroupNorm(2, 4), nn.PReLU(4), nn.GroupNorm(2, 4), nn.Flatten(), nn.Linear(16, 2),
        )
        nn.init.zeros_(self.layers[0].bias)

    def forward(self, x):
        return self.layers(x - self.mean)


torch.manual_seed(0)
torch.set_num_threads(1)
torch.backends.mha.set_fastpath_enabled(False)
cases = {
    "constants": (Constants(), torch.rand(4, 3, 6) * 255),
    "fresh-norms": (FreshNorms(), torch.randn(4, 3, 6)),
    "tied": (Tied(2000), torch.randint(0, 2000, (4, 3))),
    "tied-small": (Tied(9), torch.randint(0, 9, (4, 3))),
    "convolutions": (Convolutions(), torch.randn(4, 2, 6, 6)),
}
for name, (model, x) in cases.items():
    model.eval()
    for exporter in ("dynamo", "torchscript"):
        path = f"{sys.argv[1]}/{name}.{exporter}.onnx"
        torch.onnx.export(model, (x,), path, dynamo=exporter == "dynamo", verbose=False)
    y = torch.randn_like(model(x))
    optimiser = torch.optim.SGD(model.parameters(), lr=0.05, momentum=0.9)
    outputs = []
    for _ in range(6):
        optimiser.zero_grad()
        outputs.append(model(x))
        (outputs[-1] - y).square().mean().backward()
        optimiser.step()
    x = x if x.is_floating_point() else x.int()
    numpy.savez(f"{sys.argv[1]}/{name}.npz", x=x, y=y, outputs=torch.stack(outputs).detach())
