import { range } from '../../../ir/shapes.ts';
import { times } from '../../../ir/sizes/arithmetic.ts';
import { intervalOf, isFixed } from '../../../ir/sizes/polynomial.ts';
import { ceilDiv } from '../../../ir/sizes/rounding.ts';
import type { Cut } from '../../../ir/tiling.ts';
import { sizeOf } from '../../../ir/types.ts';
import { flatten, Index } from '../../indexing/affine.ts';
import { everyIndex } from '../../indexing/loops.ts';
import type { KernelBuilder } from '../../kernel/builder.ts';
import type { Operand, Register } from '../../kernel/ir.ts';
import type { Frame } from '../frame.ts';
import type { RowWork } from '../row.ts';
import { type Band, shiftOf } from './bands.ts';
import {
  type Axis,
  lengthsOf,
  type Offsets,
  offsetsAt,
  type Problem,
  volumeOf,
} from './problem.ts';

/** A nest of axes cut into blocks. */
export class Blocks {
  /** How many blocks there are along each axis up to the cut one. */
  readonly grid: readonly number[];
  readonly count: number;
  readonly cut: Cut;
  /** The axis that is cut. */
  readonly along: Axis;
  readonly step: number;
  /** The axes that every block takes whole. */
  readonly inner: readonly Axis[];
  private readonly outer: readonly Axis[];

  constructor(axes: readonly Axis[], { axis, step }: Cut) {
    this.outer = axes.slice(0, axis + 1);
    this.cut = { axis, step };
    this.along = axes[axis];
    this.step = step;
    this.inner = axes.slice(axis + 1);
    this.grid = lengthsOf(this.outer).with(axis, ceilDiv(this.along.length, step));
    this.count = sizeOf(this.grid);
  }

  /** The axes within a block. */
  get axes(): Axis[] {
    return [this.along, ...this.inner];
  }

  /** Elements in a whole block. */
  get size(): number {
    return this.step * volumeOf(this.inner);
  }

  /** Where a block starts, given its place in the grid and its first step along the cut axis. */
  start(place: readonly Index[], from: Offsets, first = place.at(-1)!.times(this.step)): Offsets {
    return offsetsAt(this.outer, place.with(-1, first), from);
  }

  /** How many steps along the cut axis the block at `place` has. */
  stepsAt(place: readonly Index[]): Index {
    return Index.of(this.along.length)
      .minus(place.at(-1)!.times(this.step))
      .clamped(this.step + 1);
  }
}

/** The rows and columns whose sums stay in registers. */
export interface Tile {
  readonly rows: Blocks;
  readonly vectors: number;
}

/** A tile's rows, counting those that it pools. */
export function heightOf({ problem, rows }: { problem: Problem; rows: Blocks }): number {
  return rows.size * volumeOf(problem.window);
}

/** Every way to cut the rows so that a tile has at most `limit`, counting those that it pools. */
export function rowBlocksUpTo(problem: Problem, limit: number): Blocks[] {
  const window = volumeOf(problem.window);
  return problem.rows.flatMap(({ length }, axis) => {
    const inner = times(volumeOf(problem.rows.slice(axis + 1)), window);
    if (!isFixed(inner)) return [];
    const most = Math.min(
      Math.max(1, intervalOf(length).most),
      Math.floor(Math.max(limit, window) / inner),
    );
    return range(1, most + 1).map((step) => new Blocks(problem.rows, { axis, step }));
  });
}

/**
 * Each row of a tile with `steps` steps along its cut axis, relative to the tile's start. Where an
 * edge is known only in the call, `inside` moves the steps that lie past it.
 */
export function rowsOfTile(
  problem: Problem,
  rows: Blocks,
  steps: number,
  inside: (step: number) => Index = Index.of,
): Offsets[] {
  const axes = [...rows.axes, ...problem.window];
  return everyIndex(lengthsOf(axes).with(0, steps)).map(([step, ...inner]) =>
    offsetsAt(axes, [inside(step.constant), ...inner]),
  );
}

/** How many places along a band the last of a tile's rows lies beyond the first. */
export function spreadOf(band: Band, rows: readonly Offsets[]): number {
  return Math.max(...rows.map(({ left }) => shiftOf(band, left.constant)));
}

/** Adds the outer product of a column of scalars and a row of vectors to `sums`. */
export function accumulate(
  k: KernelBuilder,
  sums: readonly (readonly Register[])[],
  left: (row: number) => Operand,
  right: readonly Operand[],
  arePairs = false,
): void {
  for (const [row, line] of sums.entries()) {
    const scalar = left(row);
    for (const [i, sum] of line.entries()) {
      const isFloat = sum.scalar === 'f32' || sum.scalar === 'f64';
      k.assign(
        sum,
        arePairs
          ? k.dotPairs(sum, scalar, right[i])
          : isFloat
            ? k.op('multiplyAdd', scalar, right[i], sum)
            : k.add(sum, k.mul(scalar, right[i])),
      );
    }
  }
}

/** Runs the rest of the kernel on the sums at `at`. `sumAt` gives the one at a place in the window. */
export function emitEpilogue(
  frame: Frame,
  work: RowWork,
  problem: Problem,
  at: Offsets,
  sumAt: (place: number) => Operand,
): void {
  const shape = lengthsOf(problem.window);
  work.emit(at.pooled, {
    width: 1,
    slots: 1,
    isUnrolled: true,
    each: (visit) => {
      for (const [place, indices] of everyIndex(shape).entries()) {
        frame.elements.bind(problem.result, sumAt(place));
        visit({
          flat: offsetsAt(problem.window, indices, at).result,
          position: flatten(indices, shape),
          slot: 0,
          count: 1,
        });
      }
    },
  });
}
