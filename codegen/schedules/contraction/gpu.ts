import { range } from '../../../ir/shapes.ts';
import type { GpuTarget } from '../../../ir/target.ts';
import { sizeOf } from '../../../ir/types.ts';
import { constantOf } from '../../elements.ts';
import { gcd, Index } from '../../indexing/affine.ts';
import { alignmentOf, emitInRange, loadAt, named } from '../../indexing/emit.ts';
import { everyIndex, lanesAt, nest, repeat, taskIn } from '../../indexing/loops.ts';
import type { KernelBuilder } from '../../kernel/builder.ts';
import type { Kernel, Memory, Operand } from '../../kernel/ir.ts';
import type { Frame } from '../frame.ts';
import { RowWork } from '../row.ts';
import { lengthsOf, offsetsAt, volumeOf, type Problem } from './problem.ts';
import { accumulate, emitEpilogue, rowBlocksUpTo, rowsOfTile, type Blocks } from './tile.ts';

export interface GpuPlan {
  readonly problem: Problem;
  readonly rows: Blocks;
  readonly columns: number;
  readonly workgroupSize: number;
}

export function planForGpu(problem: Problem, target: GpuTarget): GpuPlan {
  // A software driver takes most of a second to compile the largest tile, which only much work repays.
  const work = sizeOf(problem.result.shape) * volumeOf(problem.depth);
  const side = target.hardware ? 4 : work >= 2 ** 28 ? 16 : 8;
  const window = volumeOf(problem.window);
  const { length } = problem.columns;
  const widths = range(1, Math.min(length, side) + 1).filter(
    (width) => length % 4 !== 0 || width % 4 === 0,
  );
  const plans = rowBlocksUpTo(problem, side).flatMap((rows) =>
    widths.map((columns) => {
      const tasks = volumeOf(problem.batch) * rows.count * Math.ceil(length / columns);
      const height = rows.size * window;
      const cost = Math.ceil(tasks / 32) * (height * columns + 8 * (height + columns));
      return { problem, rows, columns, workgroupSize: target.hardware ? 64 : 16, cost };
    }),
  );
  return plans.reduce((best, next) => (next.cost < best.cost ? next : best));
}

/**
 * Each invocation keeps one tile of sums in registers. A tile that would hang over an edge moves
 * back inside, so the inner loop has no bounds checks; it stores only what is new.
 */
export function contractOnGpu(frame: Frame, plan: GpuPlan): Kernel {
  const { k } = frame;
  const { problem, rows, columns } = plan;
  const grid = [
    ...lengthsOf(problem.batch),
    ...rows.grid,
    Math.ceil(problem.columns.length / columns),
  ];
  const place = taskIn(k, grid);
  const tilePlace = place.slice(problem.batch.length, -1);
  const rowEdge = insideEdge(k, tilePlace.at(-1)!, rows.step, rows.along.length);
  const columnEdge = insideEdge(k, place.at(-1)!, columns, problem.columns.length);
  const origin = offsetsAt(
    [...problem.batch, problem.columns],
    [...place.slice(0, problem.batch.length), columnEdge.first],
  );
  const start = rows.start(tilePlace, origin, rowEdge.first);

  const lanes = problem.columns.length % 4 === 0 ? 4 : 1;
  const tileRows = rowsOfTile(problem, rows, rows.step);
  const zero = k.splat(constantOf(problem.result.dtype, 0), lanes);
  const sums = tileRows.map(() => range(0, columns / lanes).map(() => k.variable(zero)));

  const innermost = problem.depth.at(-1)!;
  const unroll = innermost.left === 1 || innermost.right === 1 ? 4 : 1;
  nest(k, lengthsOf(problem.depth.slice(0, -1)), (outer) => {
    const multiply = (first: Index, count: number): void => {
      const at = offsetsAt(problem.depth, [...outer, first], start);
      const steps = range(0, count);
      const leftAt = steps.map((step) =>
        tileRows.map((row) => row.left.constant + step * innermost.left),
      );
      const rightAt = steps.map((step) =>
        range(0, columns).map((column) => column * problem.columns.right + step * innermost.right),
      );
      const left = gatherer(
        k,
        problem.left.memory,
        at.left.plus(problem.left.offset),
        leftAt.flat(),
      );
      const right = gatherer(
        k,
        problem.right.memory,
        at.right.plus(problem.right.offset),
        rightAt.flat(),
      );
      for (const step of steps) {
        const vectors = range(0, columns / lanes).map((i) =>
          k.pack(rightAt[step].slice(i * lanes, (i + 1) * lanes).map(right)),
        );
        accumulate(k, sums, (row) => left(leftAt[step][row]), vectors);
      }
    };
    const rounds = Math.floor(innermost.length / unroll);
    repeat(k, rounds, (round) => multiply(round.times(unroll), unroll));
    multiply(Index.of(rounds * unroll), innermost.length % unroll);
  });

  const work = new RowWork(frame, sizeOf(problem.result.shape));
  const window = volumeOf(problem.window);
  for (const [row, indices] of everyIndex(lengthsOf(rows.axes).with(0, rows.step)).entries()) {
    k.when(rowEdge.isNew(indices[0].constant), () => {
      for (const vector of range(0, columns / lanes)) {
        const at = offsetsAt(
          [...rows.axes, problem.columns],
          [...indices, lanesAt(Index.of(vector), lanes, lanes)],
          start,
        );
        k.when(columnEdge.isNew(vector * lanes), () =>
          emitEpilogue(frame, work, problem, at, (inWindow) =>
            k.snapshot(sums[row * window + inWindow][vector]),
          ),
        );
      }
    });
  }
  return frame.finish(sizeOf(grid), plan.workgroupSize);
}

interface Edge {
  readonly first: Index;
  /** Whether the tile before this one has not already covered this step. */
  isNew(step: number): Operand;
}

function insideEdge(k: KernelBuilder, tile: Index, size: number, length: number): Edge {
  // Counting in units of the common factor keeps the start's alignment known.
  const unit = gcd(size, length);
  const overlap = Math.ceil(length / size) * size - length;
  return {
    first: named(k, tile.times(size / unit).clamped((length - size) / unit + 1)).times(unit),
    isNew: (step) => emitInRange(k, step < overlap ? tile : Index.of(0), Math.floor(length / size)),
  };
}

/** Loads elements at fixed distances from `base`, four at a time wherever that is aligned and useful. */
function gatherer(
  k: KernelBuilder,
  memory: Memory,
  base: Index,
  distances: readonly number[],
): (distance: number) => Operand {
  const isAligned = alignmentOf(base.minus(base.constant)) === 4 && memory.length % 4 === 0;
  const quadOf = (distance: number): number => Math.floor((base.constant + distance) / 4);
  const wanted = [...new Set(distances)].map(quadOf);
  return (distance) => {
    const quad = quadOf(distance);
    if (!isAligned || wanted.indexOf(quad) === wanted.lastIndexOf(quad))
      return loadAt(k, memory, base.plus(distance));
    const vector = loadAt(k, memory, base.minus(base.constant).plus(lanesAt(Index.of(quad), 4, 4)));
    return k.extract(vector, base.constant + distance - 4 * quad);
  };
}
