"""Records losses, layers and rules as PyTorch and peft compute them, with their gradients.

Usage: training-tools.py FILE
"""

import sys

import numpy
import peft
import torch
from torch import nn
from torch.nn import functional as F
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence

torch.manual_seed(0)
arrays = {}


def record(name, f, x):
    x = x.clone().requires_grad_()
    y = f(x)
    g = torch.randn(y.shape)
    arrays.update({f"{name}.x": x, f"{name}.y": y, f"{name}.g": g})
    arrays[f"{name}.dx"] = torch.autograd.grad(y, x, g)[0]


def keep(name, module):
    arrays.update({f"{name}/{key}": value.clone() for key, value in module.state_dict().items()})
    return module


labels, weight = torch.tensor([[1, -100, 4], [0, 0, -100]]), torch.rand(5) + 0.5
soft, binary = torch.rand(2, 5, 3).softmax(1), torch.rand(2, 3, 5)
targets, grid = torch.tensor([[1, 1, 2], [3, 2, -1], [0, 0, 0]]), torch.rand(2, 3, 4, 2) * 5 - 2.5
arrays.update(labels=labels, weight=weight, soft=soft, binary=binary, targets=targets, grid=grid)
z = torch.randn(2, 5, 3)
record("ignored", lambda x: F.cross_entropy(x, labels), z)
record("weighted", lambda x: F.cross_entropy(x, labels, weight, label_smoothing=0.2), z)
record("soft", lambda x: F.cross_entropy(x, soft, weight, label_smoothing=0.2), z)
record("binary", lambda x: F.binary_cross_entropy_with_logits(x, binary, pos_weight=weight), z.mT)
record(
    "ctc",
    lambda x: F.ctc_loss(x.log_softmax(2).transpose(0, 1), targets, [9, 4, 6], [3, 2, 0]),
    torch.randn(3, 9, 4),
)

images = torch.randn(2, 3, 5, 6)
arrays["images"] = images
for padding in ["zeros", "border", "reflection"]:
    for corners in [False, True]:
        name = f"{padding}-{str(corners).lower()}"
        for mode in ["bilinear", "nearest"]:
            record(f"{mode}-{name}", lambda x: F.grid_sample(x, grid, mode, padding, corners), images)
        record(f"grid-{name}", lambda x: F.grid_sample(images, x, "bilinear", padding, corners), grid)

lstm = keep("lstm", nn.LSTM(3, 4, batch_first=True, bidirectional=True))


def packed(x):
    y, (h, c) = lstm(pack_padded_sequence(x, [2, 5, 1], batch_first=True, enforce_sorted=False))
    return torch.cat([each.flatten() for each in [pad_packed_sequence(y, True)[0], h, c]])


record("lstm", packed, torch.randn(3, 5, 3))

for first in [False, True]:
    name = f"block-{str(first).lower()}"
    block = nn.TransformerEncoderLayer(8, 2, 12, 0, batch_first=True, norm_first=first)
    padding = torch.arange(5) >= torch.tensor([[5], [3]])
    record(name, lambda x: keep(name, block)(x, src_key_padding_mask=padding), torch.randn(2, 5, 8))

config = peft.LoraConfig(r=2, lora_alpha=6, target_modules=["0"], init_lora_weights=False)
adapted = peft.get_peft_model(nn.Sequential(nn.Linear(5, 4)), config)
keep("lora", adapted.base_model.model[0])
record("lora", adapted, torch.randn(3, 5))
arrays["merged"] = adapted.merge_and_unload()[0].weight

for name, shape in [("tall", (12, 5)), ("wide", (5, 12))]:
    matrix, gradients = nn.Parameter(torch.randn(shape)), torch.randn(3, *shape)
    arrays.update({f"{name}.start": matrix.clone(), f"{name}.gradients": gradients})
    muon = torch.optim.Muon([matrix], lr=0.1)
    for matrix.grad in gradients:
        muon.step()
    arrays[f"{name}.end"] = matrix

numpy.savez(sys.argv[1], **{name: x.detach() for name, x in arrays.items()})
