import { typical } from '../../ir/sizes/axes.ts';
import { isFixed } from '../../ir/sizes/polynomial.ts';
import { ceilDiv, floorDiv, greater } from '../../ir/sizes/rounding.ts';
import { cutAxes } from '../../ir/tiling.ts';
import { sizeOf } from '../../ir/types.ts';
import { Index } from '../indexing/affine.ts';
import { forPart, taskIn, transposeUnroll } from '../indexing/loops.ts';
import type { Kernel } from '../kernel/ir.ts';
import { isReduction } from './accumulator.ts';
import { flattenSome } from './domain.ts';
import type { Frame } from './frame.ts';
import { type Loops, unrollBudget } from './nest.ts';
import { RowWork } from './row.ts';

/** Elementwise work and reductions. Each task takes some rows, and works through them whole. */
export function scheduleLoop(frame: Frame, loops: Loops): Kernel {
  const { k, body, target } = frame;
  const work = new RowWork(frame, loops.size);
  const indices = loops.domain.axes.map(() => Index.of(0));
  const shifts = loops.shifts();
  const emitRow = (): void =>
    work.emit(flattenSome(loops.domain.axes, indices, false), loops.walk(indices), shifts);

  const kept = loops.axesThat(false);
  if (target.runsInLockstep) kept.sort((x, y) => loops.widthOf(x) - loops.widthOf(y));
  const isTransposing = kept.slice(0, -1).some((axis) => axis === loops.domain.vectorAxis);
  const unrolls = isTransposing && transposeUnroll * body.nodes.length <= unrollBudget;
  const unrollOf = (axis: number): number =>
    unrolls && axis === kept.at(-1) ? transposeUnroll : 1;

  const steps = kept.map((axis) => loops.stepsOf(axis));
  const stepsPerTask = Math.ceil(
    target.tuning.taskWork /
      (body.nodes.length * loops.abreast.count * Math.max(1, typical(loops.rowSteps))),
  );
  const leastSteps = unrolls ? typical(steps.at(-1)!) : stepsInLine(frame, loops);
  const shares = sharesOf(steps, Math.max(stepsPerTask, leastSteps));
  const grid = shares.map((share, i) => ceilDiv(steps[i], share));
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
        indices[axis] = loops.indexAt(axis, step, count);
        emitFrom(level + 1);
      },
    );
  };
  emitFrom(0);
  storeRiders(frame, loops);
  return frame.finish(sizeOf(grid));
}

/** The scalars that ride along in an elementwise kernel are for its first task. */
export function storeRiders(frame: Frame, loops: Loops): void {
  const { k, body } = frame;
  const riders = body.nodes.some(isReduction)
    ? []
    : body.outputs.filter(({ shape }) => sizeOf(shape) !== loops.size);
  if (riders.length > 0)
    k.when(k.compare('eq', k.task, 0), () => frame.storeAll(riders, Index.of(0)));
}

/** Threads that store into neighbouring columns would take each cache line from one another. */
function stepsInLine({ body, target }: Frame, loops: Loops): number {
  const last = loops.lengths.length - 1;
  const storesColumns =
    loops.rowSteps !== 1 &&
    !loops.domain.axes[last].reduced &&
    body.outputs.some(({ shape }) => sizeOf(shape) === loops.size);
  return storesColumns ? Math.ceil(target.tuning.ownColumns / loops.widthOf(last)) : 1;
}

/** How many steps a task takes of each axis that tasks divide. It takes the later axes whole. */
function sharesOf(steps: readonly number[], limit: number): number[] {
  if (steps.length === 0) return [];
  const { axis, step } = cutAxes(steps, limit);
  const shares = [...steps.slice(0, axis).map(() => 1), step];
  if (axis === 0 || isFixed(steps[axis])) return shares;
  // In a call where the named axis is short, a task makes up for it along the axis before.
  return shares.with(axis - 1, greater(floorDiv(step, greater(steps[axis], 1)), 1));
}
