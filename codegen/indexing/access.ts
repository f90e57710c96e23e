import { range } from '../../ir/shapes.ts';
import { constantPart, plus, times } from '../../ir/sizes/arithmetic.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import { intervalOf, isFixed, type Size } from '../../ir/sizes/polynomial.ts';
import type { KernelBuilder } from '../kernel/builder.ts';
import { type Address, type Memory, type Operand, storedBytes } from '../kernel/ir.ts';
import type { Index } from './affine.ts';
import { alignmentOf, emitBelow, emitIndex, lanesOf } from './emit.ts';

/** Elements at equal distances, one to a lane. The distance and the count may follow named axes. */
interface Run {
  readonly first: Index;
  readonly stride: Size;
  readonly count: Size;
  readonly lanes: number;
}

export function loadAt(k: KernelBuilder, memory: Memory, index: Index): Operand {
  const run = runOf(index);
  if (run && isFixed(run.stride) && isFixed(run.count))
    return k.load(addressOf(k, memory, run), run.lanes);
  if (run?.stride === 1 && k.target.mayReadPast) {
    return k.load(addressOf(k, memory, { ...run, count: run.lanes }), run.lanes);
  }
  const gather = gatherOf(k, memory, index);
  return k.load(gather, gather.count);
}

/** f16 elements as f32, if the target can do that in the load. */
export function loadHalves(k: KernelBuilder, memory: Memory, index: Index): Operand | undefined {
  const run = runOf(index);
  if (!k.target.loadsHalves || run?.stride !== 1 || run.lanes === 1) return undefined;
  return k.load(addressOf(k, memory, { ...run, count: run.lanes }), run.lanes, 'f32');
}

export function storeAt(k: KernelBuilder, memory: Memory, index: Index, value: Operand): void {
  const run = runOf(index);
  if (!run) return k.store(gatherOf(k, memory, index), k.splat(value, lanesOf([index])));
  const { first, stride, count, lanes } = run;
  const all = lanes === 1 ? k.extract(value, 0) : k.splat(value, lanes);
  if (isFixed(stride) && isFixed(count)) return k.store(addressOf(k, memory, run), all);
  if (stride === 1 && k.target.hasMaskedStores && storedBytes[memory.stored] === 4) {
    return k.store(
      { ...addressOf(k, memory, { ...run, count: lanes }), limit: k.size(count) },
      all,
    );
  }
  for (const lane of range(0, lanes)) {
    k.when(emitBelow(k, lane, count), () =>
      storeAt(k, memory, first.plus(times(stride, lane)), k.extract(all, lane)),
    );
  }
}

function runOf(index: Index): Run | undefined {
  const [varying, ...others] = index.terms.filter(({ atom }) => atom.perLane);
  if (!varying) return { first: index, stride: 1, count: 1, lanes: 1 };
  const { atom, factor } = varying;
  if (atom.kind !== 'lane' || others.length > 0) return undefined;
  return { first: index.firstLane(), stride: factor, count: plus(atom.max, 1), lanes: atom.lanes };
}

function addressOf(k: KernelBuilder, memory: Memory, { first, stride, count }: Run): Address {
  // Unrolled accesses then share one register, and differ by a free immediate.
  const wanted = Math.max(0, constantPart(first.constant));
  const offset = isAtMost(wanted, first.min) ? wanted : Math.max(0, intervalOf(first.min).least);
  const moving = first.minus(offset);
  return {
    memory,
    index: emitIndex(k, moving),
    offset,
    stride,
    count,
    alignment: alignmentOf(moving),
  };
}

function gatherOf(k: KernelBuilder, memory: Memory, flat: Index): Address {
  const index = emitIndex(k, flat);
  return { memory, index, offset: 0, stride: 1, count: index.lanes, alignment: 1 };
}
