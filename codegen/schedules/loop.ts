import type { NodeOf } from '../../ir/graph.ts';
import { isGpu, type Target } from '../../ir/target.ts';
import { cutAxes } from '../../ir/tiling.ts';
import { sizeOf } from '../../ir/types.ts';
import { flatten, Index } from '../indexing/affine.ts';
import { forPart, forSteps, lanesAt, taskIn, transposeUnroll } from '../indexing/loops.ts';
import type { Kernel } from '../kernel/ir.ts';
import { isReduction } from './accumulator.ts';
import { chooseDomain, flattenSome, type Domain } from './domain.ts';
import { Frame } from './frame.ts';
import { RowWork, type Visit, type Walk } from './row.ts';

/** About how many vector operations make a CPU task worth its index arithmetic. */
const taskWork = 4096;
/** Nodes that unrolling a row may grow a kernel to. */
const unrollBudget = 160;
/** Independent accumulators, to hide the latency of each addition. */
const slots = 4;

/** Elementwise work and reductions. Each task takes some rows, and works through them whole. */
export function scheduleLoop(node: NodeOf<'fused'>, target: Target): Kernel {
  const frame = new Frame(node, target);
  const loops = new Loops(frame, chooseDomain(node, target));
  const { k, body } = frame;
  const work = new RowWork(frame, loops.size);
  const indices = loops.domain.axes.map(() => Index.of(0));
  const emitRow = (): void =>
    work.emit(flattenSome(loops.domain.axes, indices, false), loops.walk(indices));

  const kept = loops.axesThat(false);
  let tasks = 1;
  if (kept.length === 0) {
    emitRow();
  } else {
    const steps = kept.map((axis) => loops.stepsOf(axis));
    const stepsPerTask = isGpu(target)
      ? 1
      : Math.ceil(taskWork / (body.nodes.length * loops.rowSteps));
    const isTransposing =
      !isGpu(target) && kept.slice(0, -1).some((axis) => loops.widthOf(axis) > 1);
    const unrollOf = (axis: number): number =>
      isTransposing && axis === kept.at(-1) && transposeUnroll * body.nodes.length <= unrollBudget
        ? transposeUnroll
        : 1;
    const cut = cutAxes(steps, Math.max(stepsPerTask, isTransposing ? steps.at(-1)! : 1));
    const grid = [...steps.slice(0, cut.axis), Math.ceil(steps[cut.axis] / cut.step)];
    const place = taskIn(k, grid);
    const axis = kept[cut.axis];
    kept.slice(0, cut.axis).forEach((outer, i) => (indices[outer] = place[i]));
    forPart(
      k,
      loops.lengths[axis],
      loops.widthOf(axis),
      place[cut.axis],
      cut.step,
      (step, count) => {
        indices[axis] = lanesAt(step, count, loops.widthOf(axis));
        loops.nest(kept.slice(cut.axis + 1), indices, unrollOf, emitRow);
      },
    );
    tasks = sizeOf(grid);
  }

  const riders = body.nodes.some(isReduction)
    ? []
    : body.outputs.filter(({ shape }) => sizeOf(shape) < loops.size);
  if (riders.length > 0)
    k.when(k.compare('eq', k.task, 0), () => frame.storeAll(riders, Index.of(0)));
  return frame.finish(tasks);
}

class Loops {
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
