import type { NodeOf } from '../../ir/graph.ts';
import { isGpu, type Target } from '../../ir/target.ts';
import { cutAxes } from '../../ir/tiling.ts';
import { sizeOf } from '../../ir/types.ts';
import { flatten, Index } from '../indexing/affine.ts';
import {
  forPart,
  forSteps,
  lanesAt,
  splitIndex,
  taskIn,
  transposeUnroll,
} from '../indexing/loops.ts';
import type { Kernel } from '../kernel/ir.ts';
import { isReduction } from './accumulator.ts';
import { chooseDomain, flattenSome, type Domain } from './domain.ts';
import { Frame } from './frame.ts';
import { RowWork, type Visit, type Walk } from './row.ts';
import { placeInWorkgroup, Team, teamSize } from './workgroup.ts';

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
  const rows = sizeOf(loops.axesThat(false).map((axis) => loops.stepsOf(axis)));
  const members = teamSize(
    target,
    rows,
    loops.rowSteps,
    loops.domain.axes.at(-1)?.reduced ?? false,
  );
  if (members > 1) return scheduleTeams(frame, loops, members);

  const { k, body } = frame;
  const work = new RowWork(frame, loops.size);
  const indices = loops.domain.axes.map(() => Index.of(0));
  const emitRow = (): void =>
    work.emit(flattenSome(loops.domain.axes, indices, false), loops.walk(indices));

  const kept = loops.axesThat(false);
  // Neighbouring invocations on a GPU should touch neighbouring vectors.
  if (isGpu(target)) kept.sort((x, y) => loops.widthOf(x) - loops.widthOf(y));
  const isTransposing = kept.slice(0, -1).some((axis) => loops.widthOf(axis) > 1);
  const unrolls = isTransposing && transposeUnroll * body.nodes.length <= unrollBudget;
  const unrollOf = (axis: number): number =>
    unrolls && axis === kept.at(-1) ? transposeUnroll : 1;

  const steps = kept.map((axis) => loops.stepsOf(axis));
  const stepsPerTask = isGpu(target)
    ? 1
    : Math.ceil(taskWork / (body.nodes.length * loops.rowSteps));
  const shares = sharesOf(steps, Math.max(stepsPerTask, unrolls ? steps.at(-1)! : 1));
  const grid = shares.map((share, i) => Math.ceil(steps[i] / share));
  const place = taskIn(k, grid);
  const emitFrom = (level: number): void => {
    if (level === grid.length) return loops.nest(kept.slice(level), indices, unrollOf, emitRow);
    const axis = kept[level];
    forPart(
      k,
      loops.lengths[axis],
      loops.widthOf(axis),
      place[level],
      shares[level],
      (step, count) => {
        indices[axis] = lanesAt(step, count, loops.widthOf(axis));
        emitFrom(level + 1);
      },
    );
  };
  emitFrom(0);

  const riders = body.nodes.some(isReduction)
    ? []
    : body.outputs.filter(({ shape }) => sizeOf(shape) < loops.size);
  if (riders.length > 0)
    k.when(k.compare('eq', k.task, 0), () => frame.storeAll(riders, Index.of(0)));
  return frame.finish(sizeOf(grid));
}

/** How many steps a task takes of each axis that tasks divide. It takes the later axes whole. */
function sharesOf(steps: readonly number[], limit: number): number[] {
  if (steps.length === 0) return [];
  const { axis, step } = cutAxes(steps, limit);
  return [...steps.slice(0, axis).map(() => 1), step];
}

/** A GPU's workgroup takes one row, and its members share the steps along it. */
function scheduleTeams(frame: Frame, loops: Loops, members: number): Kernel {
  const { k } = frame;
  const { axes, vectorAxis } = loops.domain;
  const kept = loops.axesThat(false);
  const grid = kept.map((axis) => loops.stepsOf(axis));
  const place = splitIndex(k, placeInWorkgroup(k, sizeOf(grid), members).group, grid);
  const indices = axes.map((_, axis) => place[kept.indexOf(axis)] ?? Index.of(0));
  const walk = loops.teamWalk(indices, new Team(k, members));
  const emitRow = (): void =>
    new RowWork(frame, loops.size).emit(flattenSome(axes, indices, false), walk);
  if (vectorAxis === undefined || axes[vectorAxis].reduced) {
    emitRow();
  } else {
    // The branch that a last, short vector needs must depend on the workgroup alone.
    forPart(k, loops.lengths[vectorAxis], frame.lanes, indices[vectorAxis], 1, (step, count) => {
      indices[vectorAxis] = lanesAt(step, count, frame.lanes);
      emitRow();
    });
  }
  return frame.finish(sizeOf(grid) * members, members);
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

  teamWalk(indices: Index[], team: Team): Walk {
    const reduced = this.axesThat(true);
    const [outer, innermost] = [reduced.slice(0, -1), reduced.at(-1)!];
    const [length, width] = [this.lengths[innermost], this.widthOf(innermost)];
    const whole = Math.floor(length / width);
    const deal = (
      first: number,
      steps: number,
      count: number,
      visit: (at: Visit) => void,
    ): void => {
      const grid = [...outer.map((axis) => this.lengths[axis]), steps];
      team.each(sizeOf(grid), (step) => {
        const place = splitIndex(this.frame.k, step, grid);
        outer.forEach((axis, i) => (indices[axis] = place[i]));
        indices[innermost] = lanesAt(place.at(-1)!.plus(first), count, width);
        const position = flattenSome(this.domain.axes, indices, true);
        visit({ flat: flatten(indices, this.lengths), position, slot: 0, count });
      });
    };
    return {
      width: Math.min(width, length),
      slots: 1,
      isUnrolled: false,
      each(visit) {
        deal(0, whole, width, visit);
        if (length % width > 0) deal(whole, 1, length % width, visit);
      },
      share: (accumulator, partial) => team.share(accumulator, partial),
      once: (store) => team.once(store),
    };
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
