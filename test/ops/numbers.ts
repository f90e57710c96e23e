import { f16round } from '@petamoriken/float16';
import type { DType } from '../../tracer/index.ts';

const formats = {
  f16: { digits: 11, leastExponent: -14 },
  bf16: { digits: 8, leastExponent: -126 },
  f32: { digits: 24, leastExponent: -126 },
  f64: { digits: 53, leastExponent: -1022 },
};

export type FloatType = keyof typeof formats;

export const dtypes: readonly DType[] = [
  'f32',
  'f16',
  'bf16',
  'f64',
  'i32',
  'u32',
  'i8',
  'u8',
  'bool',
];

function bf16round(given: number): number {
  const x = Math.fround(given);
  if (x === 0 || !Number.isFinite(x)) return x;
  const unit = 2 ** (Math.max(Math.floor(Math.log2(Math.abs(x))), -126) - 7);
  return Math.fround(Math.sign(x) * (Math.abs(x) / unit + 2 ** 52 - 2 ** 52) * unit);
}

export const roundTo: Record<DType, (x: number) => number> = {
  f32: Math.fround,
  f16: f16round,
  bf16: bf16round,
  f64: (x) => x,
  i8: (x) => Int8Array.of(x)[0],
  u8: (x) => Uint8Array.of(x)[0],
  i32: (x) => x | 0,
  u32: (x) => x >>> 0,
  bool: (x) => Number(x !== 0),
};

export function isFloat(dtype: DType): dtype is FloatType {
  return dtype in formats;
}

/** Whether a value is an f32 subnormal, which a GPU may take as zero. */
export function isTiny(x: number): boolean {
  return x !== 0 && Math.abs(x) < 2 ** -126;
}

/** How far `actual` is from `exact` in units in the last place. Infinities and NaN must match. */
export function ulpsBetween(actual: number, exact: number, dtype: FloatType): number {
  const rounded = roundTo[dtype](exact);
  if (!Number.isFinite(rounded) || !Number.isFinite(actual)) {
    return Object.is(actual, rounded) ? 0 : Infinity;
  }
  const { digits, leastExponent } = formats[dtype];
  const exponent = Math.max(Math.floor(Math.log2(Math.abs(exact))), leastExponent);
  return Math.abs(actual - exact) / 2 ** (exponent - digits + 1);
}

/** Repeatable numbers in [0, 1), from a linear congruential generator. */
export function randomNumbers(seed: number): () => number {
  let state = seed;
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

const magnitudes = [0, 1, 2, 3, 0.5, 2.5, 0.3, 44, 1000, 65504, 65520, 3e-6, 1e10, 3e38, 1e-40];

/** Values at which implementations go wrong. Each list has an odd length, to leave a vector's tail. */
export function awkwardValues(dtype: DType): number[] {
  if (dtype === 'bool') return [0, 1, 1];
  const values = isFloat(dtype)
    ? [NaN, ...[...magnitudes, Infinity].flatMap((x) => [x, -x])]
    : [0, 1, -1, 2, -2, 3, -3, 7, -7, 31, 65536, 16777217, 2 ** 31 - 1, -(2 ** 31), 1234567891];
  return values.map(roundTo[dtype]);
}
