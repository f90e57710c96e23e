import type { KernelBuilder } from '../kernel/builder.ts';
import type { Operand } from '../kernel/ir.ts';
import { atanhTail } from './coefficients.ts';
import { expLimit, expOfSum, ln2High, ln2Low } from './exponential.ts';
import {
  bitsOf,
  clamp,
  flipSign,
  hasSignBit,
  infinityBits,
  keepNaN,
  like,
  magnitudeBits,
  multiplyAdd,
  oneBits,
  pinned,
  polynomial,
} from './float.ts';
import { decompose } from './logarithm.ts';

export function pow(k: KernelBuilder, x: Operand, y: Operand): Operand {
  if (x.scalar === 'i32' || x.scalar === 'u32') return integerPow(k, x, y);
  if (y.kind === 'literal' && [0, 1, 2, 3, 4].includes(y.value)) return bySquaring(k, x, y.value);
  return x.scalar === 'f64' ? k.op('pow', x, y) : singlePow(k, x, y);
}

function bySquaring(k: KernelBuilder, x: Operand, count: number): Operand {
  if (count <= 1) return count === 1 ? x : like(x, 1);
  const even = bySquaring(k, k.mul(x, x), count >>> 1);
  return count % 2 ? k.mul(even, x) : even;
}

function integerPow(k: KernelBuilder, x: Operand, y: Operand): Operand {
  if (y.kind === 'literal' && y.value >= 0) return bySquaring(k, x, y.value);
  let result = like(x, 1);
  let square = x;

  for (let bit = 0; bit < 32; bit++) {
    const isSet = k.compare('ne', k.op('and', k.shift('shiftRight', y, bit), 1), 0);
    result = k.select(isSet, k.mul(result, square), result);
    if (bit < 31) square = k.mul(square, square);
  }
  if (x.scalar === 'u32') return result;
  const isUnit = k.op('or', k.compare('eq', x, 1), k.compare('eq', x, -1));
  return k.select(k.op('or', isUnit, k.compare('le', 0, y)), result, 0);
}

function singlePow(k: KernelBuilder, x: Operand, y: Operand): Operand {
  // Any larger exponent is even, and takes every base but ±1 to zero or infinity.
  const exponent = clamp(k, y, -(2 ** 40), 2 ** 40);
  const size = magnitudeBits(k, x);
  const isZero = k.compare('eq', size, 0);
  const isExtreme = k.op('or', isZero, k.compare('eq', size, infinityBits));
  const extreme = k.select(k.op('xor', isZero, hasSignBit(k, y)), like(x, 0), Infinity);
  const unsigned = k.select(isExtreme, extreme, finitePow(k, x, exponent));

  const isWhole = isInteger(k, exponent);
  const isOdd = k.op('and', isWhole, k.op('not', isInteger(k, k.mul(exponent, 0.5))));
  const signed = k.select(isOdd, flipSign(k, unsigned, x), unsigned);
  const isReal = k.op('or', k.op('or', isWhole, isExtreme), k.op('not', hasSignBit(k, x)));
  const result = keepNaN(k, x, keepNaN(k, y, k.select(isReal, signed, NaN)));

  const isZeroth = k.compare('eq', magnitudeBits(k, y), 0);
  return k.select(k.op('or', isZeroth, k.compare('eq', bitsOf(k, x), oneBits)), 1, result);
}

function isInteger(k: KernelBuilder, x: Operand): Operand {
  return k.compare('eq', k.op('floor', x), x);
}

/** exp(y log |x|). The exponential magnifies errors 100 times, so its argument has two parts. */
function finitePow(k: KernelBuilder, x: Operand, y: Operand): Operand {
  const [logHigh, logLow] = preciseLog(k, x);
  const [yHigh, yLow] = split(k, y);
  const high = k.mul(yHigh, logHigh);
  const low = multiplyAdd(k, yLow, logHigh, k.mul(y, logLow));
  const isInRange = k.compare('lt', k.op('abs', high), expLimit);
  return expOfSum(k, clamp(k, high, -expLimit, expLimit), k.select(isInRange, low, 0));
}

/** log |x| as 12 leading bits and the rest, from log(1 + f) = 2 atanh(s) with s = f / (2 + f). */
function preciseLog(k: KernelBuilder, x: Operand): [Operand, Operand] {
  const { exponent, fraction } = decompose(k, x);
  const divisor = k.add(fraction, 2);
  const s = k.div(fraction, divisor);
  const [sHigh] = split(k, s);
  const remainder = [like(x, 2), ...split(k, fraction)].reduce(
    (left, part) => pinned(k, k.sub(left, k.mul(sHigh, part))),
    fraction,
  );
  const sLow = k.div(remainder, divisor);

  const square = multiplyAdd(k, sHigh, sHigh, k.mul(sLow, k.add(s, sHigh)));
  const tail = k.mul(k.mul(s, square), polynomial(k, square, atanhTail));
  const small = pinned(k, k.add(tail, multiplyAdd(k, exponent, ln2Low, k.add(sLow, sLow))));
  const [large, middle] = [k.mul(exponent, ln2High), k.add(sHigh, sHigh)];
  const [high] = split(k, k.add(k.add(large, middle), small));
  const leftOver = pinned(k, k.add(pinned(k, k.sub(large, high)), middle));
  return [high, k.add(leftOver, small)];
}

/** Two halves of 12 bits, whose products with other such halves are exact. */
function split(k: KernelBuilder, x: Operand): [Operand, Operand] {
  const high = k.bitcast(k.op('and', bitsOf(k, x), ~0xfff), 'f32');
  return [high, pinned(k, k.sub(x, high))];
}
