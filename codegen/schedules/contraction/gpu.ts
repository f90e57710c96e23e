import { range } from '../../../ir/shapes.ts';
import { divides, times } from '../../../ir/sizes/arithmetic.ts';
import { isFixed, type Size } from '../../../ir/sizes/polynomial.ts';
import { ceilDiv, floorDiv, modulo } from '../../../ir/sizes/rounding.ts';
import { type Shape, sizeOf } from '../../../ir/types.ts';
import { loadAt, storeAt } from '../../indexing/access.ts';
import { Index } from '../../indexing/affine.ts';
import { allOf, emitIndex, emitInRange } from '../../indexing/emit.ts';
import { lanesAt, nest, repeat, splitIndex, taskIn } from '../../indexing/loops.ts';
import { type KernelBuilder, literal } from '../../kernel/builder.ts';
import type { Kernel, Memory, Operand } from '../../kernel/ir.ts';
import { storedAs } from '../../math/index.ts';
import type { Frame } from '../frame.ts';
import { placeInWorkgroup } from '../workgroup.ts';
import {
  columnTiles,
  type GpuPlan,
  readsAlongDepth,
  stageStride,
  tileCount,
  wholeQuads,
  workgroupSizeOf,
} from './gpu-plan.ts';
import { type Panel, RegisterTile } from './gpu-tile.ts';
import { lengthsOf, type Problem, volumeOf } from './problem.ts';
import { heightOf } from './tile.ts';

type PlanOf<Kind extends GpuPlan['kind']> = Extract<GpuPlan, { kind: Kind }>;

export function contractOnGpu(frame: Frame, plan: GpuPlan): Kernel {
  if (plan.kind === 'direct') return contractDirectly(frame, plan);
  return plan.kind === 'staged' ? contractStaged(frame, plan) : contractSliced(frame, plan);
}

/** Each invocation loads its own operands. */
function contractDirectly(frame: Frame, plan: PlanOf<'direct'>): Kernel {
  const { k } = frame;
  const { depth } = plan.problem;
  const [batch, row, column] = taskIn(k, gridOf(plan));
  const tile = new RegisterTile(frame, plan, batch, row, column);
  const innermost = depth.at(-1)!;
  const unroll = innermost.left === 1 || innermost.right === 1 ? 4 : 1;
  nest(k, lengthsOf(depth.slice(0, -1)), (outer) => {
    repeat(k, floorDiv(innermost.length, unroll), (round) =>
      tile.advance([...outer, round.times(unroll)], unroll),
    );
    advanceOverRest(k, tile, outer, innermost.length, unroll);
  });
  tile.finish();
  return frame.finish(tileCount(plan), plan.workgroupSize);
}

/** Adds the steps that whole rounds leave of the innermost depth axis. */
function advanceOverRest(
  k: KernelBuilder,
  tile: RegisterTile,
  outer: readonly Index[],
  length: Size,
  unroll: number,
): void {
  const left = modulo(length, unroll);
  const done = times(floorDiv(length, unroll), unroll);
  if (isFixed(left)) tile.advance([...outer, Index.of(done)], left);
  else repeat(k, left, (step) => tile.advance([...outer, step.plus(done)], 1));
}

/**
 * The tiles in a row of the square all need the same left operand, so each loads a different round
 * of it for the others; likewise the right one, down a column.
 */
function contractStaged(frame: Frame, plan: PlanOf<'staged'>): Kernel {
  const { k } = frame;
  const { problem, side, unroll } = plan;
  const [batches, rows, columns] = gridOf(plan);
  const squares = [batches, ceilDiv(rows, side), ceilDiv(columns, side)];
  const { group, member } = placeInWorkgroup(k, sizeOf(squares), side * side);
  const [batch, squareRow, squareColumn] = splitIndex(k, group, squares);
  const [y, x] = splitIndex(k, member, [side, side]);
  const [row, column] = [squareRow.times(side).plus(y), squareColumn.times(side).plus(x)];
  const tile = new RegisterTile(frame, plan, batch, row.clamped(rows), column.clamped(columns));
  const left = new Stage(k, plan, heightOf(plan), y);
  const right = new Stage(k, plan, plan.columns, x);

  const rounds = sizeOf(roundsOf(problem, unroll));
  repeat(k, ceilDiv(rounds, side), (chunk) => {
    const first = chunk.times(side);
    const depthOf = (slot: Index): Index[] =>
      depthAt(k, problem, first.plus(slot).clamped(rounds), unroll);
    left.write(x, tile.load('left', depthOf(x), unroll));
    right.write(y, tile.load('right', depthOf(y), unroll));
    k.barrier();
    const filled = Index.of(rounds)
      .minus(first)
      .clamped(side + 1);
    repeat(k, filled, (slot) => tile.multiply(left.read(slot), right.read(slot)));
    k.barrier();
  });
  const { length } = problem.depth.at(-1)!;
  if (!divides(unroll, length))
    nest(k, lengthsOf(problem.depth.slice(0, -1)), (outer) =>
      advanceOverRest(k, tile, outer, length, unroll),
    );
  k.when(allOf(k, [emitInRange(k, row, rows), emitInRange(k, column, columns)]), () =>
    tile.finish(),
  );
  return frame.finish(times(sizeOf(squares), side * side), side * side);
}

/** Workgroup memory with a slot for each of `side` rounds of one operand. */
class Stage {
  private readonly k: KernelBuilder;
  private readonly plan: PlanOf<'staged'>;
  private readonly width: number;
  private readonly own: Index;
  private readonly stride: number;
  private readonly memory: Memory;

  /** A tile has `width` elements in a step, and this one is number `own` across the square. */
  constructor(k: KernelBuilder, plan: PlanOf<'staged'>, width: number, own: Index) {
    this.k = k;
    this.plan = plan;
    this.width = width;
    this.own = own;
    this.stride = stageStride(plan.side, plan.unroll, width);
    const stored = storedAs(plan.problem.result.dtype);
    this.memory = k.memory('workgroup', stored, plan.side * this.stride);
  }

  write(slot: Index, panel: Panel): void {
    for (const [step, line] of panel.entries()) {
      for (const [quad, at] of this.quadsAt(slot, step).entries()) {
        const lanes = range(0, 4).map((lane) => line[4 * quad + lane] ?? line[0]);
        storeAt(this.k, this.memory, at, this.k.pack(lanes));
      }
    }
  }

  read(slot: Index): Panel {
    return range(0, this.plan.unroll).map((step) => {
      const quads = this.quadsAt(slot, step).map((at) => loadAt(this.k, this.memory, at));
      return range(0, this.width).map((i) => this.k.extract(quads[i >> 2], i & 3));
    });
  }

  /** Neighbouring tiles' quads are neighbours, so that reading them meets no bank conflict. */
  private quadsAt(slot: Index, step: number): Index[] {
    const quads = wholeQuads(this.width) / 4;
    return range(0, quads).map((quad) =>
      lanesAt(this.own.plus((step * quads + quad) * this.plan.side), 4, 4).plus(
        slot.times(this.stride),
      ),
    );
  }
}

/** For a small result of great depth: invocations take turns at its rounds, and add up at the end. */
function contractSliced(frame: Frame, plan: PlanOf<'sliced'>): Kernel {
  const { k } = frame;
  const { problem, tiles, slices, unroll } = plan;
  const [count, size] = [tileCount(plan), workgroupSizeOf(plan)];
  const groups = ceilDiv(count, tiles);
  const { group, member } = placeInWorkgroup(k, groups, size);
  const isAlongDepth = readsAlongDepth(problem);
  const [slice, own] = isAlongDepth
    ? splitIndex(k, member, [tiles, slices]).reverse()
    : splitIndex(k, member, [slices, tiles]);
  const number = group.times(tiles).plus(own);
  const [batch, row, column] = splitIndex(k, number.clamped(count), gridOf(plan));
  const tile = new RegisterTile(frame, plan, batch, row, column);

  const deal = (count: Size, body: (each: Index) => void): void =>
    k.loop(emitIndex(k, slice), count, slices, (each) => body(Index.register(each, count)));
  deal(sizeOf(roundsOf(problem, unroll)), (round) =>
    tile.advance(depthAt(k, problem, round, unroll), unroll),
  );
  const [outer, { length }] = [lengthsOf(problem.depth.slice(0, -1)), problem.depth.at(-1)!];
  if (!divides(unroll, length))
    deal(sizeOf(outer), (each) =>
      advanceOverRest(k, tile, splitIndex(k, each, outer), length, unroll),
    );

  const sums = tile.sums.flat();
  const shared = k.memory(
    'workgroup',
    storedAs(problem.result.dtype),
    sums.length * size * tile.lanes,
  );
  const placeOf = (sum: number, holder: Index): Index =>
    lanesAt(holder.plus(sum * size), tile.lanes, tile.lanes);
  // In each turn, the upper half of the slices that are left hand their sums to the lower.
  repeat(k, Math.log2(slices), (turn) => {
    const by = k.bitcast(emitIndex(k, turn), 'u32');
    const half = Index.register(
      k.shift('shiftRight', literal('i32', slices / 2), by),
      slices / 2 + 1,
    );
    const isBelow = (limit: Index): Operand =>
      k.compare('lt', emitIndex(k, slice), emitIndex(k, limit));
    k.when(k.op('and', k.op('not', isBelow(half)), isBelow(half.times(2))), () =>
      sums.forEach((sum, i) => storeAt(k, shared, placeOf(i, member), sum)),
    );
    k.barrier();
    k.when(isBelow(half), () => {
      const partner = member.plus(half.times(isAlongDepth ? 1 : tiles));
      sums.forEach((sum, i) => k.assign(sum, k.add(sum, loadAt(k, shared, placeOf(i, partner)))));
    });
  });
  k.when(allOf(k, [emitInRange(k, slice, 1), emitInRange(k, number, count)]), () => tile.finish());
  return frame.finish(times(groups, size), size);
}

function gridOf(plan: GpuPlan): Shape {
  return [volumeOf(plan.problem.batch), plan.rows.count, columnTiles(plan)];
}

/** The depth's axes, with the innermost in whole rounds of `unroll` steps. */
function roundsOf({ depth }: Problem, unroll: number): Shape {
  return lengthsOf(depth).with(-1, floorDiv(depth.at(-1)!.length, unroll));
}

/** Where a round starts on each depth axis. */
function depthAt(k: KernelBuilder, problem: Problem, round: Index, unroll: number): Index[] {
  const place = splitIndex(k, round, roundsOf(problem, unroll));
  return place.with(-1, place.at(-1)!.times(unroll));
}
