import type { KernelBuilder } from '../kernel/builder.ts';
import type { Operand } from '../kernel/ir.ts';
import { bitsOf, flipSign, infinityBits, isNaN, keepNaN, magnitudeBits } from './float.ts';

/** An f32 has 13 more bits of mantissa than an f16, and an exponent bias greater by 112. */
const extraBits = 13;
const extraBias = 112 << 23;
const leastNormalBits = 113 << 23;
const overflowBits = 143 << 23;
const halfInfinity = 0x7c00;
const halfNaN = 0x7e00;
const leastSubnormal = 2 ** -24;

/** The nearest f16 to an f32, as an f32. */
export function roundToHalf(k: KernelBuilder, x: Operand): Operand {
  const rounded = k.shift('shiftLeft', roundedMantissa(k, x), extraBits);
  const normal = k.select(k.compare('lt', rounded, overflowBits), rounded, infinityBits);
  const subnormal = k.mul(subnormalSteps(k, x), leastSubnormal);
  const size = k.select(isSubnormal(k, x), subnormal, k.bitcast(normal, 'f32'));
  return keepNaN(k, x, flipSign(k, size, x));
}

/** The bits of the nearest f16 to an f32, as a u32. */
export function toHalfBits(k: KernelBuilder, x: Operand): Operand {
  const normal = k.op('min', k.sub(roundedMantissa(k, x), extraBias >> extraBits), halfInfinity);
  const size = k.select(isSubnormal(k, x), k.convert(subnormalSteps(k, x), 'i32'), normal);
  const sign = k.op('and', k.shift('shiftRight', bitsOf(k, x), 16), 0x8000);
  return k.bitcast(k.select(isNaN(k, x), halfNaN, k.op('or', size, sign)), 'u32');
}

export function fromHalfBits(k: KernelBuilder, bits: Operand): Operand {
  if (k.target.hasStrictFloats) return rescaledHalf(k, bits);
  const size = k.op('and', bitsOf(k, bits), 0x7fff);
  const moved = k.shift('shiftLeft', size, extraBits);
  const isFinite = k.compare('lt', size, halfInfinity);
  const normal = k.select(isFinite, k.add(moved, extraBias), k.op('or', moved, infinityBits));
  const subnormal = k.mul(k.convert(size, 'f32'), leastSubnormal);
  const unsigned = k.select(k.compare('lt', size, 0x400), subnormal, k.bitcast(normal, 'f32'));
  return flipSign(k, unsigned, k.shift('shiftLeft', bits, 16));
}

/** In half the instructions, where a subnormal f32 can be multiplied. */
function rescaledHalf(k: KernelBuilder, bits: Operand): Operand {
  const spread = k.shift('shiftRight', k.shift('shiftLeft', bitsOf(k, bits), 16), 16 - extraBits);
  const finite = k.mul(k.bitcast(k.op('and', spread, ~(7 << 28)), 'f32'), 2 ** 112);
  // Only what had the greatest exponent overflows, and its fraction then tells NaN from infinity.
  const overflowed = k.mul(k.mul(finite, 2 ** 112), 2 ** -112);
  return k.bitcast(k.op('or', bitsOf(k, finite), bitsOf(k, overflowed)), 'f32');
}

/** The bits of the nearest bf16 to an f32, as a u32. */
export function toBrainBits(k: KernelBuilder, x: Operand): Operand {
  const bits = k.bitcast(x, 'u32');
  const isOdd = k.op('and', k.shift('shiftRight', bits, 16), 1);
  const rounded = k.shift('shiftRight', k.add(k.add(bits, 0x7fff), isOdd), 16);
  return k.select(isNaN(k, x), 0x7fc0, rounded);
}

export function fromBrainBits(k: KernelBuilder, bits: Operand): Operand {
  return k.bitcast(k.shift('shiftLeft', bits, 16), 'f32');
}

export function roundToBrain(k: KernelBuilder, x: Operand): Operand {
  return fromBrainBits(k, toBrainBits(k, x));
}

/** An f64 as an f32 whose last bit says that it is inexact, so that rounding it again is right. */
export function narrowToOdd(k: KernelBuilder, x: Operand): Operand {
  const nearest = k.convert(x, 'f32');
  const [size, roundedSize] = [x, k.convert(nearest, 'f64')].map((value) => k.op('abs', value));
  const bits = bitsOf(k, nearest);
  const truncated = k.select(k.compare('lt', size, roundedSize), k.sub(bits, 1), bits);
  const odd = k.select(k.compare('eq', size, roundedSize), bits, k.op('or', truncated, 1));
  return k.bitcast(odd, 'f32');
}

/** The bits of |x| without the extra ones, with ties to even. A carry moves into the exponent. */
function roundedMantissa(k: KernelBuilder, x: Operand): Operand {
  const bits = magnitudeBits(k, x);
  const isOdd = k.op('and', k.shift('shiftRight', bits, extraBits), 1);
  return k.shift('shiftRight', k.add(k.add(bits, 0xfff), isOdd), extraBits);
}

function isSubnormal(k: KernelBuilder, x: Operand): Operand {
  return k.compare('lt', magnitudeBits(k, x), leastNormalBits);
}

function subnormalSteps(k: KernelBuilder, x: Operand): Operand {
  return k.op('nearest', k.mul(k.op('abs', x), 1 / leastSubnormal));
}
