"""Records attention, with its gradients, and rounding to bf16, as PyTorch computes them.

Usage: attention.py FILE
"""

import sys

import numpy
import torch
from torch.nn.functional import scaled_dot_product_attention


def rotate(x, positions):
    """Each pair is a complex number, turned by its angle."""
    half = x.shape[-1] // 2
    angles = positions[:, None] * 10000.0 ** (-torch.arange(half) / half)
    turned = torch.complex(x[..., :half], x[..., half:]) * torch.polar(torch.ones(()), angles)
    return torch.cat([turned.real, turned.imag], -1)


torch.manual_seed(0)
torch.set_default_dtype(torch.float64)
QUERIES, KEYS = 150, 301
OFFSET = KEYS - QUERIES
q = torch.randn(2, 6, QUERIES, 32, requires_grad=True)
k, v = (torch.randn(2, 2, KEYS, 32, requires_grad=True) for _ in range(2))
cotangent, bias = torch.randn(q.shape), torch.randn(QUERIES, KEYS)
kept = torch.arange(KEYS) < torch.tensor([[KEYS], [170]])
behind = torch.arange(QUERIES)[:, None] + OFFSET - torch.arange(KEYS)


def attend(q, k, **options):
    return scaled_dot_product_attention(q, k, v, enable_gqa=True, **options)


results = {
    "grouped": attend(q, k),
    "causal": attend(q, k, is_causal=True),
    "biased": attend(q, k, attn_mask=bias, scale=0.3),
    "padded": attend(q, k, attn_mask=kept[:, None, None] & (behind >= 0)),
    "windowed": attend(q, k, attn_mask=(behind >= 0) & (behind < 40)),
    "rotated": attend(rotate(q, torch.arange(QUERIES)), rotate(k, torch.arange(KEYS))),
}
arrays = {"q": q, "k": k, "v": v, "cotangent": cotangent, "bias": bias, "kept": kept}
for name, result in results.items():
    for i, each in enumerate([result, *torch.autograd.grad(result, (q, k, v), cotangent)]):
        arrays[f"{name}{i}"] = each

# Every bf16, and the floats at and beside each halfway point.
lows = torch.tensor([0, 0x7FFF, 0x8000, 0x8001])
floats = (torch.arange(-(2**15), 2**15)[:, None] * 2**16 + lows).int().view(torch.float32)
arrays.update(floats=floats, rounded=floats.bfloat16().float())
numpy.savez(
    sys.argv[1],
    **{name: (x.float() if x.is_floating_point() else x).detach() for name, x in arrays.items()},
)
