import type { KernelBuilder } from '../kernel/builder.ts';
import type { Operand } from '../kernel/ir.ts';
import { differs, holds, isFloating } from './compare.ts';
import { flipSign, infinityBits, keepNaN, like, magnitudeBits } from './float.ts';

export function mod(k: KernelBuilder, x: Operand, y: Operand): Operand {
  const remainder = truncatedRemainder(k, x, y);
  const floored = k.select(overshoots(k, remainder, y), k.add(remainder, y), remainder);
  if (!isFloating(x)) return floored;
  const zero = k.select(holds(k, 'lt', y, like(y, 0)), like(y, -0), 0);
  return k.select(holds(k, 'eq', remainder, like(x, 0)), zero, floored);
}

export function floorDiv(k: KernelBuilder, x: Operand, y: Operand): Operand {
  const remainder = truncatedRemainder(k, x, y);
  const byZero = holds(k, 'eq', y, like(y, 0));
  // Flooring x / y itself would be wrong where that quotient rounds up to a whole number.
  const truncated = isFloating(x)
    ? k.op('nearest', k.div(k.sub(x, remainder), y))
    : integerQuotient(k, x, y);
  const floored = k.select(overshoots(k, remainder, y), k.sub(truncated, 1), truncated);
  if (!isFloating(x)) return k.select(byZero, 0, floored);
  const zero = like(x, 0);
  const isPlain = k.op('or', byZero, holds(k, 'eq', x, zero));
  // Otherwise a floor of zero comes from a positive quotient, whatever the signs above gave.
  return k.select(isPlain, k.div(x, y), k.select(holds(k, 'eq', floored, zero), zero, floored));
}

/** Whether truncating gave a quotient one above the floor. */
function overshoots(k: KernelBuilder, remainder: Operand, y: Operand): Operand {
  const zero = like(y, 0);
  const signsDiffer = k.op('xor', holds(k, 'lt', remainder, zero), holds(k, 'lt', y, zero));
  return k.op('and', signsDiffer, differs(k, remainder, zero));
}

function truncatedRemainder(k: KernelBuilder, x: Operand, y: Operand): Operand {
  if (x.scalar === 'f64') return k.op('fmod', x, y);
  return x.scalar === 'f32' ? singleRemainder(k, x, y) : k.rem(x, safeDivisor(k, y));
}

function integerQuotient(k: KernelBuilder, x: Operand, y: Operand): Operand {
  const quotient = k.div(x, safeDivisor(k, y));
  return x.scalar === 'u32' ? quotient : k.select(k.compare('eq', y, -1), k.sub(0, x), quotient);
}

/** 1 in place of the divisors that can trap. */
function safeDivisor(k: KernelBuilder, y: Operand): Operand {
  if (y.kind === 'literal') return y.value === 0 || y.value === -1 ? like(y, 1) : y;
  const nonzero = k.select(k.compare('eq', y, 0), 1, y);
  return y.scalar === 'u32' ? nonzero : k.select(k.compare('eq', y, -1), 1, nonzero);
}

/** C's `fmodf`, which is exact: x's mantissa times 2 to the exponents' gap, modulo y's mantissa. */
function singleRemainder(k: KernelBuilder, x: Operand, y: Operand): Operand {
  const [xBits, yBits] = [x, y].map((value) => magnitudeBits(k, value));
  const [xExponent, xMantissa] = unpack(k, xBits);
  const [yExponent, modulus] = unpack(k, yBits);
  const gap = k.sub(xExponent, yExponent);

  const leading = k.shift('shiftLeft', k.add(k.shift('shiftRight', gap, 4), 127), 23);
  let power = k.convert(k.bitcast(leading, 'f32'), 'i32');
  for (const bit of [8, 4, 2, 1]) {
    const square = multiplyModulo(k, power, power, modulus);
    power = k.select(k.compare('eq', k.op('and', gap, bit), 0), square, k.add(square, square));
  }
  const centred = multiplyModulo(k, xMantissa, power, modulus);
  const mantissa = k.select(k.compare('lt', centred, 0), k.add(centred, modulus), centred);
  const scale = k.bitcast(k.shift('shiftLeft', yExponent, 23), 'f32');
  const size = k.mul(k.mul(k.convert(mantissa, 'f32'), 2 ** -23), scale);

  const result = k.select(k.compare('lt', xBits, yBits), x, flipSign(k, size, x));
  const isDefined = k.op('and', k.compare('lt', xBits, infinityBits), k.compare('ne', yBits, 0));
  return keepNaN(k, y, k.select(isDefined, result, NaN));
}

/** The biased exponent and the whole mantissa. A subnormal has the exponent 1. */
function unpack(k: KernelBuilder, bits: Operand): [Operand, Operand] {
  const exponent = k.op('max', k.shift('shiftRight', bits, 23), 1);
  return [exponent, k.sub(bits, k.shift('shiftLeft', k.sub(exponent, 1), 23))];
}

/**
 * x × y modulo a 24-bit number, within about half of it from zero. A quotient estimated in f32 is
 * off by a few at most, so the wrapped i32 difference is the true one, and a second round ends it.
 */
function multiplyModulo(k: KernelBuilder, x: Operand, y: Operand, modulus: Operand): Operand {
  const float = (integer: Operand): Operand => k.convert(integer, 'f32');
  const inverse = k.div(1, float(modulus));
  const reduce = (wrapped: Operand, estimate: Operand): Operand =>
    k.sub(wrapped, k.mul(k.convert(k.op('nearest', k.mul(estimate, inverse)), 'i32'), modulus));
  const rough = reduce(k.mul(x, y), k.mul(float(x), float(y)));
  return reduce(rough, float(rough));
}
