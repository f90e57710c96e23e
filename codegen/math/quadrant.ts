import type { KernelBuilder } from '../kernel/builder.ts';
import type { Operand } from '../kernel/ir.ts';
import { twoOverPi } from './coefficients.ts';
import { like, multiplyAdd } from './float.ts';

/** |x| = quadrant × π / 2 + angle, modulo 2π, with |angle| < 1. The quadrant is a u32. */
export interface Quadrant {
  readonly quadrant: Operand;
  readonly angle: Operand;
}

/**
 * Payne and Hanek's reduction, which holds for every finite f32: of the bits of 2 / π, only a
 * window that the exponent picks can reach the last two whole bits and the fraction of x × 2 / π.
 * It is done in integers, which need no fused multiply-add and which no driver may regroup.
 */
export function reduceToQuadrant(k: KernelBuilder, x: Operand): Quadrant {
  const size = k.op('abs', x);
  const bits = k.bitcast(size, 'u32');
  const exponent = k.sub(k.shift('shiftRight', bits, 23), 127);
  // The exponent's last three bits go into the mantissa, so that the window moves by whole bytes.
  const widened = k.shift('shiftLeft', k.add(k.op('and', exponent, 7), 150), 23);
  const scaled = k.bitcast(k.op('or', k.op('and', bits, 0x7fffff), widened), 'f32');
  const mantissa = k.bitcast(k.convert(scaled, 'i32'), 'u32');

  const [first, second, third] = windowAt(k, exponent);
  const middle = k.mul(mantissa, second);
  const low = k.add(middle, multiplyHigh(k, mantissa, third));
  const carry = k.select(k.compare('lt', low, middle), like(low, 1), 0);
  const high = k.add(k.add(k.mul(mantissa, first), multiplyHigh(k, mantissa, second)), carry);

  // Both words are read as signed, so that a product just short of a whole number keeps its digits.
  const rounded = k.add(high, k.shift('shiftRight', low, 31));
  const quadrant = k.shift('shiftRight', k.add(rounded, 2 ** 29), 30);
  const fraction = k.sub(rounded, k.shift('shiftLeft', quadrant, 30));
  const [coarse, fine] = [fraction, low].map((word) => k.convert(k.bitcast(word, 'i32'), 'f32'));
  const angle = multiplyAdd(k, coarse, Math.PI * 2 ** -31, k.mul(fine, Math.PI * 2 ** -63));

  const isSmall = k.compare('lt', size, 1);
  return { quadrant: k.select(isSmall, 0, quadrant), angle: k.select(isSmall, size, angle) };
}

/** Three words of 2 / π, moved left by `exponent` rounded down to whole bytes. */
function windowAt(k: KernelBuilder, exponent: Operand): Operand[] {
  let words = twoOverPi.map((word) => like(exponent, word));
  for (const distance of [64, 32, 16, 8]) {
    const moves = k.compare('ne', k.op('and', exponent, distance), 0);
    const needed = 3 + Math.ceil((distance - 8) / 32);
    words = words
      .slice(0, needed)
      .map((word, at) => k.select(moves, wordAt(k, words, 32 * at + distance), word));
  }
  return words;
}

/** The 32 bits that start `offset` bits into `words`. */
function wordAt(k: KernelBuilder, words: readonly Operand[], offset: number): Operand {
  const [at, within] = [offset >> 5, offset & 31];
  if (within === 0) return words[at];
  const head = k.shift('shiftLeft', words[at], within);
  if (at + 1 === words.length) return head;
  return k.op('or', head, k.shift('shiftRight', words[at + 1], 32 - within));
}

/** The upper word of a product. */
function multiplyHigh(k: KernelBuilder, x: Operand, y: Operand): Operand {
  const upper = (word: Operand): Operand => k.shift('shiftRight', word, 16);
  const lower = (word: Operand): Operand => k.op('and', word, 0xffff);
  const inner = k.add(k.mul(upper(x), lower(y)), upper(k.mul(lower(x), lower(y))));
  const outer = k.add(k.mul(lower(x), upper(y)), lower(inner));
  return k.add(k.add(k.mul(upper(x), upper(y)), upper(inner)), upper(outer));
}
