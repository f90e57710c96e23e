import { literal, type Input, type KernelBuilder } from '../kernel/builder.ts';
import type { Operand } from '../kernel/ir.ts';

export const oneBits = 0x3f800000;
export const infinityBits = 0x7f800000;
const signBit = -0x80000000;
export const largest = 3.4028234663852886e38;

/** `value`, with the type and lanes of `x`. */
export function like(x: Operand, value: number): Operand {
  return literal(x.scalar, value, x.lanes);
}

export function bitsOf(k: KernelBuilder, x: Operand): Operand {
  return k.bitcast(x, 'i32');
}

/** The bits of an f32's absolute value. They are ordered as the values are, with NaN on top. */
export function magnitudeBits(k: KernelBuilder, x: Operand): Operand {
  return k.op('and', bitsOf(k, x), ~signBit);
}

/** Whether an f32's sign bit is set, as it is in -0. */
export function hasSignBit(k: KernelBuilder, x: Operand): Operand {
  return k.compare('lt', bitsOf(k, x), 0);
}

/** The f32 `x`, negated where the top bit of `sign` is set. */
export function flipSign(k: KernelBuilder, x: Operand, sign: Operand): Operand {
  return k.bitcast(k.op('xor', bitsOf(k, x), k.op('and', bitsOf(k, sign), signBit)), 'f32');
}

export function isNaN(k: KernelBuilder, x: Operand): Operand {
  if (x.kind === 'literal') return literal('bool', Number(Number.isNaN(x.value)), x.lanes);
  // Drivers may fold x != x, so test the bits.
  if (!k.target.hasStrictFloats) return k.compare('lt', infinityBits, magnitudeBits(k, x));
  return k.compare('ne', x, x);
}

export function isFinite(k: KernelBuilder, x: Operand): Operand {
  if (x.scalar === 'f64') return k.compare('lt', k.op('abs', x), Infinity);
  return k.compare('lt', magnitudeBits(k, x), infinityBits);
}

/** `result`, except that a NaN in `x` comes through. */
export function keepNaN(k: KernelBuilder, x: Operand, result: Operand): Operand {
  return k.select(isNaN(k, x), x, result);
}

/** A NaN may give either bound. */
export function clamp(k: KernelBuilder, x: Operand, low: number, high: number): Operand {
  return k.op('min', k.op('max', x, low), high);
}

/**
 * A finite `x`, rounded here. GPU drivers may regroup sums and products, which would undo exact
 * cancellations, but they cannot regroup across a minimum.
 */
export function pinned(k: KernelBuilder, x: Operand): Operand {
  return k.target.hasStrictFloats ? x : k.op('min', x, largest);
}

export function multiplyAdd(k: KernelBuilder, a: Input, b: Input, c: Input): Operand {
  return k.op('multiplyAdd', a, b, c);
}

/** By Horner's rule, with the highest power first. */
export function polynomial(k: KernelBuilder, x: Operand, coefficients: readonly number[]): Operand {
  const [leading, ...rest] = coefficients;
  return rest.reduce((sum, next) => multiplyAdd(k, sum, x, next), like(x, leading));
}

/** `x + x³ tail(x²)`, the shape of an odd function whose slope at 0 is 1. */
export function oddSeries(k: KernelBuilder, x: Operand, tail: readonly number[]): Operand {
  const square = k.mul(x, x);
  return multiplyAdd(k, k.mul(x, square), polynomial(k, square, tail), x);
}
