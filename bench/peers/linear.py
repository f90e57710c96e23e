"""Prints PyTorch's median milliseconds for the calls of bench/properties/linear.ts, in its order."""

import statistics
import timeit

import torch
from torch import linalg

torch.set_num_threads(2)


def definite(*shape):
    a = torch.randn(shape)
    return a @ a.mT / shape[-1] + torch.eye(shape[-1])


large, side = definite(1000, 1000).requires_grad_(), torch.randn(1000, 1)
small, sides = definite(10_000, 8, 8), torch.randn(10_000, 8, 1)
signals, square = torch.randn(256, 2048), torch.randn(256, 256)
symmetric = square + square.T
calls = [
    lambda: torch.autograd.grad(linalg.cholesky(large).square().sum(), large),
    lambda: torch.autograd.grad(linalg.solve(large, side).square().sum(), large),
    lambda: linalg.solve(small, sides),
    lambda: torch.fft.rfft(signals),
    lambda: linalg.eigh(symmetric),
    lambda: linalg.svd(square, full_matrices=False),
]
print([1000 * statistics.median(timeit.repeat(call, number=1, repeat=21)) for call in calls])
