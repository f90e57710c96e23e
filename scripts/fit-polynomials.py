"""Fits the polynomials of codegen/math/. Needs mpmath.

python3 scripts/fit-polynomials.py | npx prettier --parser typescript > codegen/math/coefficients.ts
"""

import struct

from mpmath import asin, atan, atanh, chebyfit, cos, erf, erfc, exp, log, mp, mpf, pi, sin, sqrt

mp.dps = 60


def of_square(f):
    return lambda z: f(sqrt(z))


def erfc_scaled(t):
    x = 2 * (1 + t) / (1 - t)
    return erfc(x) * exp(x * x)


def single(x):
    return "%.9g" % struct.unpack("f", struct.pack("f", x))


def double(x):
    return repr(float(x))


erf_near = of_square(lambda x: erf(x) / x - 1)
third = mpf(1) / 3

# Name, what it approximates, function, interval, number of coefficients, precision.
fits = [
    ("expTail", "(exp(r) - 1 - r) / r² in r, for |r| ≤ ln(2) / 2",
     lambda r: (exp(r) - 1 - r) / r**2, [-0.3466, 0.3467], 5, single),
    ("logTail", "(log(1 + f) - f) / f² in f, for √½ ≤ 1 + f ≤ √2",
     lambda f: (log(1 + f) - f) / f**2, [sqrt(0.5) - 1, sqrt(2) - 1], 9, single),
    ("atanhTail", "2 (atanh(s) - s) / s³ in s², for |s| ≤ 0.172",
     of_square(lambda s: 2 * (atanh(s) - s) / s**3), [0, 0.172**2], 4, single),
    ("sinTail", "(sin(r) - r) / r³ in r², for |r| ≤ 1",
     of_square(lambda r: (sin(r) - r) / r**3), [0, 1], 4, single),
    ("cosTail", "(cos(r) - 1) / r² in r², for |r| ≤ 1",
     of_square(lambda r: (cos(r) - 1) / r**2), [0, 1], 5, single),
    ("asinTail", "(asin(s) - s) / s³ in s², for |s| ≤ ½",
     of_square(lambda s: (asin(s) - s) / s**3), [0, 0.25], 6, single),
    ("atanTail", "(atan(t) - t) / t³ in t², for |t| ≤ 1",
     of_square(lambda t: (atan(t) - t) / t**3), [0, 1], 9, single),
    ("erfNear", "erf(x) / x - 1 in x², for |x| ≤ 1", erf_near, [0, 1], 7, single),
    ("erfFar", "erfc(x) exp(x²) in (x - 2) / (x + 2), for 1 ≤ x ≤ 4",
     erfc_scaled, [-third, third], 7, single),
    ("erfNearDouble", "As `erfNear`, in f64", erf_near, [0, 1], 13, double),
    ("erfFarDouble", "As `erfFar`, in f64 and up to x = 6", erfc_scaled, [-third, 0.5], 17, double),
]

print("// Written by scripts/fit-polynomials.py. Chebyshev fits, highest power first.")
for name, meaning, f, interval, count, spell in fits:
    coefficients = ", ".join(spell(c) for c in chebyfit(f, interval, count))
    print(f"\n/** {meaning}. */\nexport const {name} = [{coefficients}];")

bits = int(2 / pi * 2**199)
words = ", ".join("0x%08x" % (bits >> shift & 0xFFFFFFFF) for shift in range(192, -1, -32))
print(f"\n/** 2¹⁹⁹ × 2 / π, highest word first. */\nexport const twoOverPi = [{words}];")
