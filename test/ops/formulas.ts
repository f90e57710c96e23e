/** By the series 2/√π exp(-x²) Σ 2ⁿ x²ⁿ⁺¹ / (2n + 1)!!, whose terms never cancel. */
export function erf(x: number): number {
  if (Math.abs(x) > 6) return Math.sign(x);
  let [term, sum] = [x, x];
  for (let n = 1; Math.abs(term) > 1e-18 * Math.abs(sum); n++) {
    term *= (2 * x * x) / (2 * n + 1);
    sum += term;
  }
  return sum * ((2 / Math.sqrt(Math.PI)) * Math.exp(-x * x));
}

export function sigmoid(x: number): number {
  return x < 0 ? Math.exp(x) / (1 + Math.exp(x)) : 1 / (1 + Math.exp(-x));
}

export function roundToEven(x: number): number {
  return Math.abs(x % 1) === 0.5 ? 2 * Math.round(x / 2) : Math.round(x);
}

/** C's `pow`, which unlike JavaScript's gives 1 for 1 to any power and for -1 to an infinite one. */
export function pow(x: number, y: number): number {
  return x === 1 || (x === -1 && Math.abs(y) === Infinity) ? 1 : x ** y;
}

export function integerPow(x: number, y: number): number {
  if (y < 0) return Math.abs(x) === 1 ? x ** (y & 1) : 0;
  const withDigit = (power: number, digit: string): number =>
    Math.imul(Math.imul(power, power), digit === '1' ? x : 1);
  return [...y.toString(2)].reduce(withDigit, 1);
}

export function mod(x: number, y: number): number {
  const remainder = x % y;
  if (remainder === 0) return y < 0 ? -0 : 0;
  return remainder < 0 === y < 0 ? remainder : remainder + y;
}

export function floorDiv(x: number, y: number): number {
  if (x === 0 || y === 0) return x / y;
  const remainder = x % y;
  const isAbove = remainder !== 0 && remainder < 0 !== y < 0;
  return Math.round((x - remainder) / y) - Number(isAbove) + 0;
}
