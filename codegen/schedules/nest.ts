import { sizeOf } from '../../ir/types.ts';
import { flatten, type Index } from '../indexing/affine.ts';
import { forSteps, lanesAt } from '../indexing/loops.ts';
import { flattenSome, type Domain } from './domain.ts';
import type { Frame } from './frame.ts';
import type { Visit, Walk } from './row.ts';

/** Nodes that unrolling a row may grow a kernel to. */
export const unrollBudget = 160;
/** Independent accumulators, to hide the latency of each addition. */
const slots = 4;

/** A domain's axes as loops. A row is what the reduced ones cover. */
export class Loops {
  readonly domain: Domain;
  readonly lengths: readonly number[];
  readonly size: number;
  readonly rowSteps: number;
  private readonly frame: Frame;

  constructor(frame: Frame, domain: Domain) {
    this.frame = frame;
    this.domain = domain;
    this.lengths = domain.axes.map(({ length }) => length);
    this.size = sizeOf(this.lengths);
    this.rowSteps = sizeOf(this.axesThat(true).map((axis) => this.stepsOf(axis)));
  }

  /** The reduced or the kept axes, outermost first. */
  axesThat(reduced: boolean): number[] {
    return this.domain.order.filter((axis) => this.domain.axes[axis].reduced === reduced);
  }

  widthOf(axis: number): number {
    return axis === this.domain.vectorAxis ? this.frame.lanes : 1;
  }

  stepsOf(axis: number): number {
    return Math.ceil(this.lengths[axis] / this.widthOf(axis));
  }

  /** Loops over `axes`, setting their entries of `indices` for `body`. */
  nest(
    axes: readonly number[],
    indices: Index[],
    unrollOf: (axis: number) => number,
    body: (count: number, slot: number) => void,
  ): void {
    if (axes.length === 0) return body(1, 0);
    const [axis, ...inner] = axes;
    forSteps(
      this.frame.k,
      this.lengths[axis],
      this.widthOf(axis),
      unrollOf(axis),
      (step, count, slot) => {
        indices[axis] = lanesAt(step, count, this.widthOf(axis));
        if (inner.length === 0) body(count, slot);
        else this.nest(inner, indices, unrollOf, body);
      },
    );
  }

  walk(indices: Index[]): Walk {
    const reduced = this.axesThat(true);
    const innermost = reduced.at(-1);
    const copies = unrollBudget / this.frame.body.nodes.length;
    const isUnrolled = this.rowSteps <= Math.max(1, Math.min(copies, 9));
    const usesSlots = !isUnrolled && copies >= 2 * slots && this.stepsOf(innermost!) >= 2 * slots;
    const unrollOf = (axis: number): number =>
      isUnrolled ? this.stepsOf(axis) : usesSlots && axis === innermost ? slots : 1;
    const visitAt = (count: number, slot: number): Visit => ({
      flat: flatten(indices, this.lengths),
      position: flattenSome(this.domain.axes, indices, true),
      slot,
      count,
    });
    return {
      width:
        innermost === undefined ? 1 : Math.min(this.widthOf(innermost), this.lengths[innermost]),
      slots: usesSlots ? slots : 1,
      isUnrolled,
      each: (visit) =>
        this.nest(reduced, indices, unrollOf, (count, slot) => visit(visitAt(count, slot))),
    };
  }
}
