import { range } from '../../../ir/shapes.ts';
import { divides } from '../../../ir/sizes/arithmetic.ts';
import { isFixed, type Size } from '../../../ir/sizes/polynomial.ts';
import { modulo } from '../../../ir/sizes/rounding.ts';
import { loadAt, storeAt } from '../../indexing/access.ts';
import { flatten, Index } from '../../indexing/affine.ts';
import { emitIndex, emitInRange, named } from '../../indexing/emit.ts';
import { forSteps, lanesAt, repeat, transposeUnroll } from '../../indexing/loops.ts';
import { KernelBuilder } from '../../kernel/builder.ts';
import type { Memory, Operand } from '../../kernel/ir.ts';
import { transposeVectors } from '../../kernel/shuffles.ts';
import { storedAs } from '../../math/index.ts';
import { Frame } from '../frame.ts';
import type { Span } from './bands.ts';
import { type CpuPlan, decodesAlongDepth } from './cpu-plan.ts';
import { columnsAt, lengthsOf, type Offsets, offsetsAt, volumeOf } from './problem.ts';
import { Blocks } from './tile.ts';

/** Steps of the depth between two requests for what is ahead. */
export const fetchPeriod = 32;

/** One block of the depth. */
export interface Slab {
  readonly start: Offsets;
  /** For each of its axes. */
  readonly spans: readonly Span[];
  readonly isFirst: Operand;
  /** Whether the current tile meets anything but padding in it. */
  readonly isNeeded: Operand;
}

/** One tile's width of columns. */
export interface Panel {
  /** Its place among the task's panels. */
  readonly place: Index;
  /** The number of its first vector, which is 0 but in the last panel of a named axis. */
  readonly first: Index;
  /** The columns of each vector. */
  readonly vectors: readonly Index[];
}

/**
 * Gives `body` the operands' offsets at each step of a slab, and that step's number. `periodically`
 * gets the number of every `fetchPeriod`th step.
 */
export function forDepth(
  k: KernelBuilder,
  { axes, step }: Blocks,
  slab: Slab,
  unroll: number,
  body: (at: Offsets, step: Index) => void,
  periodically?: (step: Index) => void,
): void {
  const numberOf = (indices: Index[]): Index => flatten(indices, lengthsOf(axes).with(0, step));
  const visit = (indices: Index[]): void =>
    body(offsetsAt(axes, indices, slab.start), numberOf(indices));
  const descend = (outer: Index[]): void => {
    if (outer.length === axes.length) return visit(outer);
    const { start, stop } = slab.spans[outer.length];
    const inner = (i: Index): void => descend([...outer, i]);
    if (periodically && outer.length === axes.length - 1) {
      const end = emitIndex(k, stop);
      k.loop(emitIndex(k, start), end, fetchPeriod, (first) => {
        periodically(numberOf([...outer, Index.register(first, stop.max)]));
        const last = k.op('min', k.add(first, fetchPeriod), end);
        k.loop(first, last, 1, (i) => inner(Index.register(i, stop.max)));
      });
    } else if (start.max !== 0 || stop.min !== stop.max) {
      k.loop(emitIndex(k, start), emitIndex(k, stop), 1, (i) => inner(Index.register(i, stop.max)));
    } else if (outer.length < axes.length - 1) {
      repeat(k, stop, inner);
    } else if (stop.max !== 0) {
      forSteps(k, stop.max, 1, isFixed(stop.max) && stop.max <= 4 ? stop.max : unroll, inner);
    }
  };
  k.when(slab.isNeeded, () => descend([]));
}

/** The operands as a tile reads them: where they lie, or from copies in thread scratch. */
export class Operands {
  private readonly k: KernelBuilder;
  private readonly lanes: number;
  private readonly plan: CpuPlan;
  private readonly tileRows: number;
  /** `[panel, depth, column]`. */
  private readonly right: Memory | undefined;
  /** `[depth, row]`; or `[row, depth]`, if it is decoded along the depth. */
  private readonly left: Memory | undefined;
  private readonly leftStride: number | undefined;

  constructor({ k, lanes }: Frame, plan: CpuPlan) {
    const { problem, tile, depth } = plan;
    const stored = storedAs(problem.result.dtype);
    [this.k, this.lanes, this.plan] = [k, lanes, plan];
    this.tileRows = tile.rows.size * volumeOf(problem.window);
    this.leftStride =
      !problem.left.memory && problem.depth[0].left === 1
        ? lanes * (Math.ceil(depth.size / lanes) + 1)
        : undefined;
    this.right = plan.packs
      ? k.memory('local', stored, depth.size * plan.panelsPerTask * tile.vectors * lanes)
      : undefined;
    this.left = plan.packsLeft
      ? k.memory('local', stored, (this.leftStride ?? depth.size) * this.tileRows + lanes)
      : undefined;
  }

  leftAt(at: Offsets, step: Index, rows: readonly Offsets[], row: number): Operand {
    if (!this.left) return this.loadLeft(at, rows[row].left);
    return loadAt(
      this.k,
      this.left,
      this.leftStride ? step.plus(row * this.leftStride) : step.times(this.tileRows).plus(row),
    );
  }

  rightAt(at: Offsets, step: Index, panel: Panel, vector: number): Operand {
    return this.right
      ? loadAt(this.k, this.right, this.packedAt(panel, step, vector))
      : this.loadRight(at, panel.vectors[vector]);
  }

  packRight(slab: Slab, forPanels: (body: (panel: Panel) => void) => void): void {
    const { k, right: packed, plan } = this;
    if (!packed) return;
    const copy = (panel: Panel, vector: number, at: Offsets, step: Index): void =>
      storeAt(
        k,
        packed,
        this.packedAt(panel, step, vector),
        this.loadRight(at, panel.vectors[vector]),
      );
    // Every way, the inner loop reads along the operand's cache lines.
    if (plan.problem.columns.right === 1) {
      forDepth(k, plan.depth, slab, 1, (at, step) =>
        forPanels((panel) => panel.vectors.forEach((_, i) => copy(panel, i, at, step))),
      );
    } else if (decodesAlongDepth(plan.problem) && this.lanes > 1) {
      forPanels((panel) =>
        panel.vectors.forEach((_, i) => this.packSquares(packed, slab, panel, i)),
      );
    } else {
      forPanels((panel) =>
        panel.vectors.forEach((_, i) =>
          forDepth(k, plan.depth, slab, transposeUnroll, (at, step) => copy(panel, i, at, step)),
        ),
      );
    }
  }

  packLeft(slab: Slab, rows: readonly Offsets[]): void {
    const { k, lanes, left: packed, leftStride } = this;
    if (!packed) return;
    if (leftStride) {
      const { length } = this.plan.problem.depth[0];
      const copy = (step: Index, count: Size): void =>
        rows.forEach((row, i) => {
          const along = lanesAt(step, count, lanes);
          storeAt(
            k,
            packed,
            lanesAt(step, lanes, lanes).plus(i * leftStride),
            this.loadLeft(slab.start, row.left.plus(along)),
          );
        });
      const { stop } = slab.spans[0];
      const whole = named(k, stop.over(lanes));
      repeat(k, whole, (step) => copy(step, lanes));
      if (!divides(lanes, length))
        k.when(emitInRange(k, stop.modulo(lanes).minus(1), lanes), () =>
          copy(whole, modulo(length, lanes)),
        );
      return;
    }
    const areNeighbours = rows.every((row, i) => row.left.constant === i);
    const width = areNeighbours ? lanes : 1;
    forDepth(k, this.plan.depth, slab, 1, (at, step) => {
      for (let first = 0; first < rows.length; first += width) {
        const lane = Index.lane(Math.min(width, rows.length - first), width);
        // A whole vector is cheaper to store, and the next step overwrites what is too much.
        storeAt(
          k,
          packed,
          step.times(this.tileRows).plus(first).plus(Index.lane(width, width)),
          this.loadLeft(at, rows[first].left.plus(lane)),
        );
      }
    });
  }

  /** Reads a square of weights along their rows, and turns it in registers. */
  private packSquares(packed: Memory, slab: Slab, panel: Panel, vector: number): void {
    const { k, lanes } = this;
    const { right, columns, depth } = this.plan.problem;
    const first = panel.vectors[vector].firstLane();
    const steps = slab.spans[0].stop;
    const starts = range(0, lanes).map((lane) =>
      first
        .plus(lane)
        .clamped(columns.length)
        .times(columns.right)
        .plus(slab.start.right)
        .plus(right.offset),
    );
    const square = (step: Index, count: number): void => {
      const along = lanesAt(step, count, lanes);
      const rows = starts.map((start) => k.splat(right.load(start.plus(along)), lanes));
      transposeVectors(k, rows)
        .slice(0, count)
        .forEach((row, i) =>
          storeAt(k, packed, this.packedAt(panel, step.times(lanes).plus(i), vector), row),
        );
    };
    const whole = named(k, steps.over(lanes));
    repeat(k, whole, (step) => square(step, lanes));
    const rest = depth[0].length % lanes;
    if (rest > 0)
      k.when(emitInRange(k, steps.modulo(lanes).minus(1), lanes), () => square(whole, rest));
  }

  private loadLeft(at: Offsets, row: Index): Operand {
    const { left } = this.plan.problem;
    return left.load(at.left.plus(left.offset).plus(row));
  }

  private loadRight(at: Offsets, columns: Index): Operand {
    const { problem } = this.plan;
    return problem.right.load(columnsAt(problem, columns, at).right.plus(problem.right.offset));
  }

  private packedAt(panel: Panel, step: Index, vector: number): Index {
    const { lanes, plan } = this;
    return panel.place
      .times(plan.depth.size)
      .plus(step)
      .times(plan.tile.vectors * lanes)
      .plus(lanesAt(panel.first.plus(vector), lanes, lanes));
  }
}
