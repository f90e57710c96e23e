import { range } from '../../ir/shapes.ts';
import { gcd, minus, plus, times } from '../../ir/sizes/arithmetic.ts';
import { isAtMost, isBelow } from '../../ir/sizes/order.ts';
import { isFixed, type Size } from '../../ir/sizes/polynomial.ts';
import { greater } from '../../ir/sizes/rounding.ts';
import { type KernelBuilder, literal } from '../kernel/builder.ts';
import { divideDown } from '../kernel/formulas.ts';
import type { Operand } from '../kernel/ir.ts';
import { type Atom, Index } from './affine.ts';

/** Computes an index as an i32: a vector if it differs from lane to lane. */
export function emitIndex(k: KernelBuilder, index: Index): Operand {
  const terms = index.terms.map(({ atom, factor }) => {
    const value = emitAtom(k, atom);
    return factor === 1 ? value : k.mul(value, factor);
  });
  if (index.constant !== 0 || terms.length === 0) terms.push(k.size(index.constant));
  // Outer loops' terms go first, so that their partial sums leave the inner loops.
  terms.sort((x, y) => x.lanes - y.lanes || k.depthOf(x) - k.depthOf(y));
  return terms.reduce((sum, term) => k.add(sum, term));
}

/** Computes an index once, and lets later arithmetic treat it as a plain variable. */
export function named(k: KernelBuilder, index: Index): Index {
  return Index.register(emitIndex(k, index), plus(index.max, 1));
}

/** The width of the vector that `indices` select between them. */
export function lanesOf(indices: readonly Index[]): number {
  const widths = indices.flatMap(({ terms }) =>
    terms.map(({ atom }) =>
      atom.kind === 'lane'
        ? atom.lanes
        : atom.kind === 'register'
          ? atom.register.lanes
          : lanesOf([atom.of]),
    ),
  );
  return Math.max(1, ...widths);
}

/** Whether `index` lies in `[0, length)`. */
export function emitInRange(k: KernelBuilder, index: Index, length: Size): Operand {
  if (isBelow(index.max, 0) || isAtMost(length, index.min)) return literal('bool', 0);
  if (index.isWithin(length)) return literal('bool', 1);
  return k.compare('lt', k.bitcast(emitIndex(k, index), 'u32'), greater(length, 0));
}

/** Whether `x` is less than `y` in this call. */
export function emitBelow(k: KernelBuilder, x: Size, y: Size): Operand {
  if (isAtMost(y, x)) return literal('bool', 0);
  return isBelow(x, y) ? literal('bool', 1) : k.compare('lt', k.size(x), k.size(y));
}

export function allOf(k: KernelBuilder, conditions: readonly Operand[]): Operand {
  const open: Operand[] = conditions.filter((condition) => condition.kind !== 'literal');
  const isFalse = conditions.some((condition) => condition.kind === 'literal' && !condition.value);
  if (isFalse || open.length === 0) return literal('bool', isFalse ? 0 : 1);
  return open.reduce((all, condition) => k.op('and', all, condition));
}

/** The largest of 1, 2 and 4 that always divides `index`. */
export function alignmentOf(index: Index): number {
  return index.terms.reduce((common, { factor }) => gcd(common, factor), gcd(4, index.constant));
}

function emitAtom(k: KernelBuilder, atom: Atom): Operand {
  switch (atom.kind) {
    case 'register':
      return atom.register;
    case 'lane':
      // Unused lanes repeat the last, so that a gather through them stays in bounds.
      if (!isFixed(atom.max))
        return k.op('min', emitIndex(k, Index.lane(atom.lanes, atom.lanes)), atom.max);
      return k.pack(range(0, atom.lanes).map((lane) => literal('i32', Math.min(lane, atom.max))));
    case 'clamp': {
      const value = emitIndex(k, atom.of);
      const raised = isAtMost(atom.min, atom.of.min) ? value : k.op('max', value, atom.min);
      return isAtMost(atom.of.max, atom.max) ? raised : k.op('min', raised, atom.max);
    }
    case 'quotient': {
      const shift = isFixed(atom.by) ? Math.log2(atom.by) : NaN;
      if (Number.isInteger(shift)) return k.shift('shiftRight', emitIndex(k, atom.of), shift);
      // Machines round towards zero, which is down only where the dividend is not negative.
      const lift = isAtMost(0, atom.min) ? 0 : minus(0, atom.min);
      if (!isFixed(lift)) return divideDown(k, emitIndex(k, atom.of), k.size(greater(atom.by, 1)));
      const dividend = k.bitcast(emitIndex(k, atom.of.plus(times(lift, atom.by))), 'u32');
      // Hoisted from a loop that never runs, this may divide by an empty axis.
      const quotient = k.bitcast(k.div(dividend, greater(atom.by, 1)), 'i32');
      return lift === 0 ? quotient : k.sub(quotient, lift);
    }
  }
}
