import { f16round } from '@petamoriken/float16';
import type { ReduceKind } from './ops.ts';
import { isFloat, type DType } from './types.ts';

/** The least and the greatest value of each dtype. */
export const limits: Readonly<Record<DType, readonly [number, number]>> = {
  f32: [-Infinity, Infinity],
  f16: [-Infinity, Infinity],
  f64: [-Infinity, Infinity],
  i32: [-(2 ** 31), 2 ** 31 - 1],
  u32: [0, 2 ** 32 - 1],
  bool: [0, 1],
};

/** Takes an exact result to a value of the dtype: floats round to nearest, and integers wrap. */
export const roundTo: Readonly<Record<DType, (value: number) => number>> = {
  f32: Math.fround,
  f16: f16round,
  f64: (value) => value,
  i32: (value) => value | 0,
  u32: (value) => value >>> 0,
  bool: (value) => (value === 0 ? 0 : 1),
};

/** Whether `value` may be written as a constant of `dtype`. Floats take any number, rounded. */
export function holds(dtype: DType, value: number): boolean {
  if (isFloat(dtype)) return typeof value === 'number';
  const [least, greatest] = limits[dtype];
  return Number.isInteger(value) && value >= least && value <= greatest;
}

/** What reducing no elements gives. */
export function reduceIdentity(kind: ReduceKind, dtype: DType): number {
  const [least, greatest] = limits[dtype];
  return { sum: 0, prod: 1, max: least, min: greatest }[kind];
}
