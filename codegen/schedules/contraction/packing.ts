import { range } from '../../../ir/shapes.ts';
import { isFixed } from '../../../ir/sizes/polynomial.ts';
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
import { columnsAt, lengthsOf, type Offsets, offsetsAt } from './problem.ts';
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

/** The right operand as a tile reads it: where it lies, or from a copy in thread scratch. */
export class RightOperand {
  private readonly k: KernelBuilder;
  private readonly lanes: number;
  private readonly plan: CpuPlan;
  /** `[panel, depth, column]`. */
  private readonly packed: Memory | undefined;

  constructor({ k, lanes }: Frame, plan: CpuPlan) {
    const { problem, tile, depth } = plan;
    const stored = storedAs(problem.result.dtype);
    [this.k, this.lanes, this.plan] = [k, lanes, plan];
    this.packed = plan.packs
      ? k.memory('local', stored, depth.size * plan.panelsPerTask * tile.vectors * lanes)
      : undefined;
  }

  read(at: Offsets, step: Index, panel: Panel, vector: number): Operand {
    return this.packed
      ? loadAt(this.k, this.packed, this.packedAt(panel, step, vector))
      : this.load(at, panel.vectors[vector]);
  }

  pack(slab: Slab, forPanels: (body: (panel: Panel) => void) => void): void {
    const { k, packed, plan } = this;
    if (!packed) return;
    const copy = (panel: Panel, vector: number, at: Offsets, step: Index): void =>
      storeAt(k, packed, this.packedAt(panel, step, vector), this.load(at, panel.vectors[vector]));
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

  private load(at: Offsets, columns: Index): Operand {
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
