"""Prints PyTorch's median milliseconds for topK, a permutation and an orthogonal matrix."""

import statistics
import timeit

import torch

torch.set_num_threads(2)
logits = torch.randn(8, 50257)
calls = [
    lambda: logits.topk(50),
    lambda: torch.randperm(10**6),
    lambda: torch.nn.init.orthogonal_(torch.empty(1024, 1024)),
]
print([1000 * statistics.median(timeit.repeat(call, number=1, repeat=21)) for call in calls])
