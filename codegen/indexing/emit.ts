import { range } from '../../ir/shapes.ts';
import { literal, type KernelBuilder } from '../kernel/builder.ts';
import type { Address, Memory, Operand } from '../kernel/ir.ts';
import { gcd, Index, type Atom } from './affine.ts';

/** Computes an index as an i32: a vector if it differs from lane to lane. */
export function emitIndex(k: KernelBuilder, index: Index): Operand {
  const terms = index.terms.map(({ atom, factor }) => {
    const value = emitAtom(k, atom);
    return factor === 1 ? value : k.mul(value, factor);
  });
  if (index.constant !== 0 || terms.length === 0) terms.push(literal('i32', index.constant));
  // Outer loops' terms go first, so that their partial sums leave the inner loops.
  terms.sort((x, y) => x.lanes - y.lanes || k.depthOf(x) - k.depthOf(y));
  return terms.reduce((sum, term) => k.add(sum, term));
}

/** Computes an index once, and lets later arithmetic treat it as a plain variable. */
export function named(k: KernelBuilder, index: Index): Index {
  return Index.register(emitIndex(k, index), index.max + 1);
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
export function emitInRange(k: KernelBuilder, index: Index, length: number): Operand {
  if (index.max < 0 || index.min >= length) return literal('bool', 0);
  if (index.min >= 0 && index.max < length) return literal('bool', 1);
  return k.compare('lt', k.bitcast(emitIndex(k, index), 'u32'), length);
}

export function allOf(k: KernelBuilder, conditions: readonly Operand[]): Operand {
  const open: Operand[] = conditions.filter((condition) => condition.kind !== 'literal');
  const isFalse = conditions.some((condition) => condition.kind === 'literal' && !condition.value);
  if (isFalse || open.length === 0) return literal('bool', isFalse ? 0 : 1);
  return open.reduce((all, condition) => k.op('and', all, condition));
}

export function loadAt(k: KernelBuilder, memory: Memory, index: Index): Operand {
  const { address, lanes } = addressOf(k, memory, index);
  return k.load(address, lanes);
}

export function storeAt(k: KernelBuilder, memory: Memory, index: Index, value: Operand): void {
  const { address, lanes } = addressOf(k, memory, index);
  k.store(address, lanes === 1 ? k.extract(value, 0) : k.splat(value, lanes));
}

function addressOf(
  k: KernelBuilder,
  memory: Memory,
  flat: Index,
): { address: Address; lanes: number } {
  const varying = flat.terms.filter(({ atom }) => atom.perLane);
  const lane =
    varying.length === 1 && varying[0].atom.kind === 'lane' ? varying[0].atom : undefined;
  if (varying.length > 0 && !lane) {
    const index = emitIndex(k, flat);
    return {
      address: { memory, index, offset: 0, stride: 1, count: index.lanes, alignment: 1 },
      lanes: index.lanes,
    };
  }
  const first = flat.firstLane();
  // Unrolled accesses then share one register, and differ by a free immediate.
  const offset = Math.max(0, Math.min(first.constant, first.min));
  const moving = first.minus(offset);
  const address = {
    memory,
    index: emitIndex(k, moving),
    offset,
    stride: lane ? varying[0].factor : 1,
    count: lane ? lane.max + 1 : 1,
    alignment: alignmentOf(moving),
  };
  return { address, lanes: lane?.lanes ?? 1 };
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
      return k.pack(range(0, atom.lanes).map((lane) => literal('i32', Math.min(lane, atom.max))));
    case 'clamp': {
      const value = emitIndex(k, atom.of);
      const raised = atom.of.min < atom.min ? k.op('max', value, atom.min) : value;
      return atom.of.max > atom.max ? k.op('min', raised, atom.max) : raised;
    }
    case 'quotient': {
      const shift = Math.log2(atom.by);
      if (Number.isInteger(shift)) return k.shift('shiftRight', emitIndex(k, atom.of), shift);
      // Machines round towards zero, which is down only where the dividend is not negative.
      const lift = Math.max(0, -atom.min);
      const dividend = k.bitcast(emitIndex(k, atom.of.plus(lift * atom.by)), 'u32');
      const quotient = k.bitcast(k.div(dividend, atom.by), 'i32');
      return lift === 0 ? quotient : k.sub(quotient, lift);
    }
  }
}
