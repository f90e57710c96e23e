import type { KernelBuilder } from '../kernel/builder.ts';
import type { Operand } from '../kernel/ir.ts';
import { expTail } from './coefficients.ts';
import {
  bitsOf,
  clamp,
  flipSign,
  keepNaN,
  like,
  multiplyAdd,
  pinned,
  polynomial,
} from './float.ts';

/** ln 2 in two parts. The first has 15 bits, so its product with any exponent is exact. */
export const ln2High = Math.round(Math.LN2 * 2 ** 15) / 2 ** 15;
export const ln2Low = Math.LN2 - ln2High;

/** Past ±this, exp has long been 0 or infinite, yet half the exponent still fits an f32. */
export const expLimit = 110;

/** Adding this leaves the nearest integer in the low bits of an f32. */
const rounder = 1.5 * 2 ** 23;

/** x = n ln 2 + r. Only the low 22 bits of the i32 `n` count. */
interface Reduced {
  readonly n: Operand;
  readonly r: Operand;
}

export function exp(k: KernelBuilder, x: Operand): Operand {
  return keepNaN(k, x, assemble(k, reduce(k, clamp(k, x, -expLimit, expLimit))));
}

/** For an `x` whose result is known to be a normal number. */
export function moderateExp(k: KernelBuilder, x: Operand): Operand {
  return scaledExp(k, reduce(k, x));
}

/** exp(high + low), for a `high` within `expLimit` and a small `low`. */
export function expOfSum(k: KernelBuilder, high: Operand, low: Operand): Operand {
  const { n, r } = reduce(k, high, k.add(high, low));
  return assemble(k, { n, r: k.add(pinned(k, r), low) });
}

export function expm1(k: KernelBuilder, x: Operand): Operand {
  const moderate = k.op('abs', moderateExpm1(k, clamp(k, x, -20, 20)));
  return keepNaN(k, x, k.select(k.compare('lt', x, 20), flipSign(k, moderate, x), exp(k, x)));
}

export function sigmoid(k: KernelBuilder, x: Operand): Operand {
  const small = assemble(k, reduce(k, k.op('max', k.op('neg', k.op('abs', x)), -expLimit)));
  return keepNaN(k, x, k.div(k.select(k.compare('lt', x, 0), small, 1), k.add(small, 1)));
}

export function tanh(k: KernelBuilder, x: Operand): Operand {
  const size = k.op('min', k.op('abs', x), 10);
  const grown = moderateExpm1(k, k.add(size, size));
  const ratio = k.div(grown, k.add(grown, 2));
  // A GPU's division is inexact, so it could pass 1 or never reach it.
  const saturated = k.target.hasStrictFloats
    ? ratio
    : k.select(k.compare('lt', size, 9), k.op('min', ratio, 1), 1);
  return keepNaN(k, x, flipSign(k, saturated, x));
}

export function sinh(k: KernelBuilder, x: Operand): Operand {
  const size = k.op('abs', x);
  const grown = moderateExpm1(k, k.op('min', size, 20));
  const moderate = k.mul(k.add(grown, k.div(grown, k.add(grown, 1))), 0.5);
  const result = k.select(k.compare('lt', size, 20), moderate, halfExp(k, size));
  return keepNaN(k, x, flipSign(k, result, x));
}

export function cosh(k: KernelBuilder, x: Operand): Operand {
  const half = halfExp(k, k.op('abs', x));
  return keepNaN(k, x, k.add(half, k.div(0.25, k.op('min', half, 1e30))));
}

/** exp(size) / 2, which is finite a little further than exp is. */
function halfExp(k: KernelBuilder, size: Operand): Operand {
  const { n, r } = reduce(k, k.op('min', size, expLimit));
  return assemble(k, { n: k.sub(n, 1), r });
}

/** For |x| ≤ 20. */
function moderateExpm1(k: KernelBuilder, x: Operand): Operand {
  const { n, r } = reduce(k, x);
  const scale = powerOfTwo(k, n);
  return pinned(k, multiplyAdd(k, scale, smallExpm1(k, r), pinned(k, k.sub(scale, 1))));
}

/** Adds `n` to the exponent's bits, so the result must be a normal number. */
function scaledExp(k: KernelBuilder, { n, r }: Reduced): Operand {
  const unscaled = bitsOf(k, k.add(smallExpm1(k, r), 1));
  return k.bitcast(k.add(unscaled, k.shift('shiftLeft', n, 23)), 'f32');
}

function smallExpm1(k: KernelBuilder, r: Operand): Operand {
  return multiplyAdd(k, k.mul(r, r), polynomial(k, r, expTail), r);
}

/** Takes from `x` the multiple of ln 2 that is nearest to `guide`. */
function reduce(k: KernelBuilder, x: Operand, guide: Operand = x): Reduced {
  const [whole, n] = nearestInteger(k, guide, like(x, Math.LOG2E));
  const rough = pinned(k, multiplyAdd(k, whole, -ln2High, x));
  return { n, r: multiplyAdd(k, whole, -ln2Low, rough) };
}

/** The integer nearest to a product, as an f32 and in the low bits of an i32. */
function nearestInteger(k: KernelBuilder, x: Operand, y: Operand): [Operand, Operand] {
  if (!k.target.hasStrictFloats) {
    // A driver would cancel the rounder against itself.
    const whole = k.op('nearest', k.mul(x, y));
    return [whole, k.convert(whole, 'i32')];
  }
  const shifted = multiplyAdd(k, x, y, rounder);
  return [k.sub(shifted, rounder), bitsOf(k, shifted)];
}

/** 2ⁿ exp(r). Scaling in two halves lets the last product overflow or go subnormal by itself. */
function assemble(k: KernelBuilder, { n, r }: Reduced): Operand {
  const half = k.shift('shiftRight', n, 1);
  return k.mul(scaledExp(k, { n: half, r }), powerOfTwo(k, k.sub(n, half)));
}

function powerOfTwo(k: KernelBuilder, n: Operand): Operand {
  return k.bitcast(k.shift('shiftLeft', k.add(n, 127), 23), 'f32');
}
