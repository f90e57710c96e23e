import type { KernelBuilder } from '../kernel/builder.ts';
import type { Operand } from '../kernel/ir.ts';
import { bitsOf, infinityBits, isNaN, like, magnitudeBits } from './float.ts';

type Relation = 'eq' | 'lt' | 'le';

/** As an i32, the bits of every number from -0 down are at most these, and those of NaN are not. */
const minusInfinityBits = -0x00800000;

export function isFloating(x: Operand): boolean {
  return x.scalar === 'f32' || x.scalar === 'f64';
}

/** Compares operands of any type. A NaN on either side gives false. */
export function holds(k: KernelBuilder, relation: Relation, x: Operand, y: Operand): Operand {
  if (x.scalar === 'bool') {
    return k.op(({ eq: 'xor', lt: 'and', le: 'or' } as const)[relation], k.op('not', x), y);
  }
  return unlessNaN(k, k.compare(relation, x, y), [x, y]);
}

export function differs(k: KernelBuilder, x: Operand, y: Operand): Operand {
  const needsCare = x.scalar === 'bool' || (isFloating(x) && !k.target.hasStrictFloats);
  return needsCare ? k.op('not', holds(k, 'eq', x, y)) : k.compare('ne', x, y);
}

export function maximum(k: KernelBuilder, x: Operand, y: Operand): Operand {
  if (x.scalar === 'bool') return k.op('or', x, y);
  return isFloating(x) ? prefer(k, k.compare('lt', x, y), y, x) : k.op('max', x, y);
}

export function minimum(k: KernelBuilder, x: Operand, y: Operand): Operand {
  if (x.scalar === 'bool') return k.op('and', x, y);
  return isFloating(x) ? prefer(k, k.compare('lt', y, x), y, x) : k.op('min', x, y);
}

export function relu(k: KernelBuilder, x: Operand): Operand {
  if (!isFloating(x)) return k.op('max', x, 0);
  const isOff = k.target.hasStrictFloats
    ? k.compare('le', x, 0)
    : k.compare('le', bitsOf(k, x), minusInfinityBits);
  return k.select(isOff, 0, x);
}

export function sign(k: KernelBuilder, x: Operand): Operand {
  if (x.scalar === 'u32') return k.op('min', x, 1);
  const zero = like(x, 0);
  return k.select(holds(k, 'lt', zero, x), 1, k.select(holds(k, 'lt', x, zero), -1, x));
}

/** The challenger where it `wins` a comparison, and whichever is NaN. */
function prefer(k: KernelBuilder, wins: Operand, challenger: Operand, holder: Operand): Operand {
  const beats = unlessNaN(k, wins, [holder]);
  const takes = mayBeNaN(challenger) ? k.op('or', beats, isNaN(k, challenger)) : beats;
  return k.select(takes, challenger, holder);
}

/** A GPU may give either answer when it compares with NaN. */
function unlessNaN(k: KernelBuilder, answer: Operand, operands: readonly Operand[]): Operand {
  if (k.target.hasStrictFloats) return answer;
  return operands
    .filter(mayBeNaN)
    .map((x) => k.compare('le', magnitudeBits(k, x), infinityBits))
    .reduce((all, isNumber) => k.op('and', all, isNumber), answer);
}

function mayBeNaN(x: Operand): boolean {
  return isFloating(x) && (x.kind === 'register' || Number.isNaN(x.value));
}
