"""Records what PyTorch and SciPy give for the cases of test/math/cases.ts, and for a few others.

Usage: scientific.py FILE SIZE...
"""

import sys

import numpy
import scipy
import torch
from torch import cat, linalg

torch.manual_seed(0)
torch.set_default_dtype(torch.float64)


def shifted(a, by):
    return a + by * torch.eye(a.shape[-1])


def weighty(a):
    return shifted(a, a.shape[-1] + 4)


def parts(z):
    return [z.real, z.imag]


def eigh(a, _):
    values, vectors = linalg.eigh(a + a.mT)
    return [values, vectors**2]


def svd(a, b):
    u, s, vt = linalg.svd(cat([a, b], -1), full_matrices=False)
    return [s, u**2, vt**2]


def norms(a, _):
    orders = ["fro", "nuc", 2, -1, numpy.inf]
    return [linalg.matrix_norm(a, order) for order in orders] + [linalg.vector_norm(a, 3, -1)]


def fft(a, _):
    z = torch.complex(a, a.mT)
    return parts(torch.fft.fft(z)) + parts(torch.fft.ifft(z))


cases = {
    "cholesky": lambda a, _: [linalg.cholesky(shifted(a @ a.mT, a.shape[-1]))],
    "lower": lambda a, b: [linalg.solve_triangular(weighty(a), b, upper=False)],
    "upper": lambda a, b: [linalg.solve_triangular(weighty(a), b, upper=True)],
    "solve": lambda a, b: [linalg.solve(weighty(a).flip(-1), b)],
    "inv": lambda a, _: [linalg.inv(weighty(a).flip(-2))],
    "det": lambda a, _: [linalg.det(weighty(a).flip(-1) / a.shape[-1])],
    "slogdet": lambda a, _: linalg.slogdet(weighty(a).flip(-1)),
    "qrTall": lambda a, b: linalg.qr(cat([weighty(a), b.mT], -2)),
    "qrWide": lambda a, b: linalg.qr(cat([weighty(a), b], -1)),
    "eigh": eigh,
    "svd": svd,
    "lstsqTall": lambda a, b: [linalg.pinv(cat([weighty(a), a], -2)) @ cat([b, b**2], -2)],
    "lstsqWide": lambda a, b: [linalg.pinv(cat([weighty(a), b], -1)) @ b],
    "norms": norms,
    "fft": fft,
    "rfft": lambda a, _: [
        *parts(torch.fft.rfft(a)),
        torch.fft.irfft(torch.complex(a, a.mT), a.shape[-1] + 2),
    ],
}

arrays = {}
for n in map(int, sys.argv[2:]):
    a, b = (torch.randn(2, n, width).float().double().requires_grad_() for width in (n, 3))
    arrays.update({f"a{n}": a, f"b{n}": b})
    for name, case in cases.items():
        results = list(case(a, b))
        summary = sum((x + 1).sin().sum() for x in results)
        for i, x in enumerate(results + [torch.autograd.grad(summary, a)[0]]):
            arrays[f"{name}{n}/{i}"] = x

x = cat([torch.linspace(-9.875, 10.125, 81), torch.logspace(-6, 6, 49)]).float().double()
signal = torch.randn(2, 4001).float().double()
spectra = torch.stft(signal, 400, 160, window=torch.hann_window(400), center=False, return_complex=True)
for name, results in {
    "gamma": [scipy.special.gammaln(x.numpy()), *(scipy.special.polygamma(n, x.numpy()) for n in (0, 1))],
    "prime": parts(scipy.fft.rfft(signal.numpy())),
    "stft": parts(spectra.mT),
}.items():
    arrays.update({f"{name}/{i}": result for i, result in enumerate(results)})
arrays.update(x=x, signal=signal)

arrays["oscillator/0"] = scipy.integrate.solve_ivp(
    lambda _, y: [y[1], 2 * (1 - y[0] ** 2) * y[1] - y[0]],
    (0, 10),
    [2, 0],
    method="DOP853",
    t_eval=range(11),
    rtol=1e-13,
    atol=1e-13,
).y.T
numpy.savez(sys.argv[1], **{name: torch.as_tensor(x).detach().contiguous() for name, x in arrays.items()})
