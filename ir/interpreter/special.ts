/** The error function, to a few units in the last place of an f64. */
export function erf(x: number): number {
  const a = Math.abs(x);
  if (Number.isNaN(x) || x === 0) return x;
  const density = Math.exp(-a * a) / Math.sqrt(Math.PI);
  if (a >= 2) {
    // Laplace's continued fraction for 1 - erf.
    let denominator = a;
    for (let n = 60; n >= 1; n--) denominator = a + n / 2 / denominator;
    return Math.sign(x) * (1 - density / denominator);
  }
  // This series has no negative terms, so nothing cancels.
  let sum = 0;
  for (let n = 1, term = a; sum + term !== sum; n++) {
    sum += term;
    term *= (2 * a * a) / (2 * n + 1);
  }
  return Math.sign(x) * 2 * density * sum;
}

const rotations = [13, 15, 26, 6, 17, 29, 16, 24];

/** The two words of Threefry-2x32 with 20 rounds, xored. */
export function threefry(key0: number, key1: number, counter0: number, counter1: number): number {
  const keys = [key0, key1, key0 ^ key1 ^ 0x1bd11bda];
  let x = (counter0 + key0) | 0;
  let y = (counter1 + key1) | 0;
  for (let round = 0; round < 20; round++) {
    const bits = rotations[round % 8];
    x = (x + y) | 0;
    y = ((y << bits) | (y >>> (32 - bits))) ^ x;
    if (round % 4 === 3) {
      const injection = (round + 1) / 4;
      x = (x + keys[injection % 3]) | 0;
      y = (y + keys[(injection + 1) % 3] + injection) | 0;
    }
  }
  return (x ^ y) >>> 0;
}

export function roundHalfToEven(x: number): number {
  return Math.abs(x % 1) === 0.5 ? 2 * Math.round(x / 2) : Math.round(x);
}

/** C's `pow`, which differs from JavaScript's where the base is 1 or -1. */
export function floatPower(base: number, exponent: number): number {
  if (base === 1 || (base === -1 && Math.abs(exponent) === Infinity)) return 1;
  return base ** exponent;
}

export function integerPower(base: number, exponent: number): number {
  if (exponent < 0) return Math.abs(base) === 1 ? base ** (exponent & 1) : 0;
  let result = 1;
  for (let bits = exponent, factor = base; bits !== 0; bits >>>= 1) {
    if (bits & 1) result = Math.imul(result, factor);
    factor = Math.imul(factor, factor);
  }
  return result;
}

/** The remainder with the divisor's sign. */
export function flooredMod(x: number, y: number): number {
  const remainder = x % y;
  if (remainder === 0) return y < 0 ? -0 : 0;
  return remainder < 0 !== y < 0 ? remainder + y : remainder;
}

/** The quotient that goes with `flooredMod`. Flooring `x / y` would round before it floors. */
export function flooredDiv(x: number, y: number): number {
  if (y === 0) return x / y;
  const remainder = x % y;
  const truncated = Math.round((x - remainder) / y);
  if (remainder !== 0 && remainder < 0 !== y < 0) return truncated - 1;
  return truncated === 0 ? 0 * (x / y) : truncated;
}
