import { pick, range } from '../../ir/shapes.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import { intervalOf, isFixed, type Size } from '../../ir/sizes/polynomial.ts';
import { ceilDiv } from '../../ir/sizes/rounding.ts';
import { isFixedShape, sizeOf } from '../../ir/types.ts';
import { flatten, Index } from '../indexing/affine.ts';
import { forPart, forSteps, lanesAt, repeat } from '../indexing/loops.ts';
import { type Abreast, chooseAbreast } from './abreast.ts';
import { type Domain, flattenSome } from './domain.ts';
import type { Frame } from './frame.ts';
import type { Shift, Visit, Walk } from './row.ts';

/** Nodes that unrolling a row may grow a kernel to. */
export const unrollBudget = 160;
/** Independent accumulators, to hide the latency of each addition. Rows abreast do that too. */
const slots = 4;

/** Steps of a named axis after which sums start again, so that none grows too large to add to. */
const stretch = 1024;

/** A domain's axes as loops. A row is what the reduced ones cover. */
export class Loops {
  readonly domain: Domain;
  readonly lengths: readonly number[];
  readonly size: number;
  readonly rowSteps: number;
  readonly abreast: Abreast;
  private readonly frame: Frame;

  constructor(frame: Frame, domain: Domain) {
    this.frame = frame;
    this.domain = domain;
    this.lengths = domain.axes.map(({ length }) => length);
    this.size = sizeOf(this.lengths);
    this.abreast = chooseAbreast(frame, domain);
    this.rowSteps = sizeOf(this.axesThat(true).map((axis) => this.stepsOf(axis)));
  }

  /** The reduced or the kept axes, outermost first. */
  axesThat(reduced: boolean): number[] {
    return this.domain.order.filter((axis) => this.domain.axes[axis].reduced === reduced);
  }

  widthOf(axis: number): number {
    return this.lanesAlong(axis) * (axis === this.abreast.axis ? this.abreast.count : 1);
  }

  /** The first element or vector of a step along an axis. */
  indexAt(axis: number, step: Index, count: Size): Index {
    const lanes = this.lanesAlong(axis);
    return axis === this.abreast.axis
      ? lanesAt(step.times(this.abreast.count), lanes, lanes)
      : lanesAt(step, count, lanes);
  }

  /** How far each of the rows that go abreast lies from the first. */
  shifts(): Shift[] {
    const { axis, count } = this.abreast;
    return range(0, count).map((step) => {
      const by = this.lengths.map((_, each) =>
        Index.of(each === axis ? step * this.lanesAlong(axis) : 0),
      );
      return { row: flattenSome(this.domain.axes, by, false), flat: flatten(by, this.lengths) };
    });
  }

  stepsOf(axis: number): number {
    return ceilDiv(this.lengths[axis], this.widthOf(axis));
  }

  /** Loops over `axes`, setting their entries of `indices` for `body`. */
  nest(
    axes: readonly number[],
    indices: Index[],
    unrollOf: (axis: number) => number,
    body: (count: Size, slot: number) => void,
    settle?: () => void,
  ): void {
    if (axes.length === 0) return body(1, 0);
    const { k } = this.frame;
    const [axis, ...inner] = axes;
    const [length, width] = [this.lengths[axis], this.widthOf(axis)];
    const visit = (step: Index, count: Size, slot = 0): void => {
      indices[axis] = this.indexAt(axis, step, count);
      if (inner.length === 0) body(count, slot);
      else this.nest(inner, indices, unrollOf, body, settle);
    };
    if (!settle || !this.mayBeLong(axis)) return forSteps(k, length, width, unrollOf(axis), visit);
    repeat(k, ceilDiv(this.stepsOf(axis), stretch), (part) => {
      forPart(k, length, width, part, stretch, visit);
      settle();
    });
  }

  walk(indices: Index[]): Walk {
    const reduced = this.axesThat(true);
    const innermost = reduced.at(-1);
    const copies = unrollBudget / this.frame.body.nodes.length;
    const { compilesSlowly } = this.frame.target.tuning;
    const isUnrolled =
      isFixedShape(pick(this.lengths, reduced)) &&
      this.rowSteps <= Math.max(1, Math.min(copies, compilesSlowly ? 4 : 9));
    const usesSlots =
      !isUnrolled &&
      this.abreast.count === 1 &&
      !compilesSlowly &&
      copies >= 2 * slots &&
      !this.mayBeLong(innermost!) &&
      typical(this.stepsOf(innermost!)) >= 2 * slots;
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
        innermost === undefined
          ? 1
          : Math.min(this.widthOf(innermost), intervalOf(this.lengths[innermost]).most),
      slots: usesSlots ? slots : 1,
      isUnrolled,
      mayBeLong: reduced.some((axis) => this.mayBeLong(axis)),
      each: (visit, settle) =>
        this.nest(reduced, indices, unrollOf, (count, slot) => visit(visitAt(count, slot)), settle),
    };
  }

  private lanesAlong(axis: number): number {
    return axis === this.domain.vectorAxis ? this.frame.lanes : 1;
  }

  private mayBeLong(axis: number): boolean {
    return !isFixed(this.lengths[axis]) && !isAtMost(this.stepsOf(axis), 8 * stretch);
  }
}
