"""Prints PyTorch's median microseconds for the call of `tinyEager` in bench/properties/start-up.ts."""

import statistics
import timeit

import torch
from torch import nn

torch.set_num_threads(2)
torch.set_grad_enabled(False)
policy = nn.Sequential(nn.Linear(4, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, 2))


def call():
    return policy(torch.tensor([[0.1, 0.2, 0.3, 0.4]])).tolist()


print(1e4 * statistics.median(timeit.repeat(call, number=100, repeat=101)))
