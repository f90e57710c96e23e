import type { KernelBuilder } from '../kernel/builder.ts';
import type { Operand } from '../kernel/ir.ts';
import { logTail } from './coefficients.ts';
import { ln2High, ln2Low } from './exponential.ts';
import {
  bitsOf,
  flipSign,
  hasSignBit,
  isFinite,
  magnitudeBits,
  multiplyAdd,
  pinned,
  polynomial,
} from './float.ts';

const leastNormalBits = 0x00800000;
const rootHalfBits = 0x3f3504f3;

/** |x| = 2^exponent (1 + fraction), where √½ ≤ 1 + fraction < √2. Both are f32. */
export interface Decomposed {
  readonly exponent: Operand;
  readonly fraction: Operand;
}

export function decompose(k: KernelBuilder, x: Operand): Decomposed {
  const raw = magnitudeBits(k, x);
  // A subnormal is its bits times 2⁻¹⁴⁹. Going by the bits also works where floats flush to zero.
  const rescaled = k.sub(bitsOf(k, k.convert(raw, 'f32')), 149 << 23);
  const bits = k.select(k.compare('lt', raw, leastNormalBits), rescaled, raw);
  const exponent = k.shift('shiftRight', k.sub(bits, rootHalfBits), 23);
  const mantissa = k.bitcast(k.sub(bits, k.shift('shiftLeft', exponent, 23)), 'f32');
  return { exponent: k.convert(exponent, 'f32'), fraction: pinned(k, k.sub(mantissa, 1)) };
}

export function log(k: KernelBuilder, x: Operand): Operand {
  return withEdges(k, x, finiteLog(k, x));
}

export function log1p(k: KernelBuilder, x: Operand): Operand {
  const sum = k.add(x, 1);
  const roundedAway = k.sub(x, pinned(k, k.sub(pinned(k, sum), 1)));
  const corrected = k.add(finiteLog(k, sum), k.div(roundedAway, sum));
  return withEdges(k, sum, flipSign(k, k.op('abs', corrected), x));
}

function finiteLog(k: KernelBuilder, x: Operand): Operand {
  const { exponent, fraction } = decompose(k, x);
  const tail = k.mul(k.mul(fraction, fraction), polynomial(k, fraction, logTail));
  return multiplyAdd(k, exponent, ln2High, k.add(fraction, multiplyAdd(k, exponent, ln2Low, tail)));
}

/** `result` where `x` is positive and finite, and log(x) elsewhere. */
function withEdges(k: KernelBuilder, x: Operand, result: Operand): Operand {
  const positive = k.select(isFinite(k, x), result, x);
  const nonzero = k.select(hasSignBit(k, x), NaN, positive);
  return k.select(k.compare('eq', magnitudeBits(k, x), 0), -Infinity, nonzero);
}
