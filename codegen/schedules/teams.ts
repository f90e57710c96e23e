import { times } from '../../ir/sizes/arithmetic.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { intervalOf } from '../../ir/sizes/polynomial.ts';
import { floorDiv } from '../../ir/sizes/rounding.ts';
import type { GpuTarget } from '../../ir/target.ts';
import { sizeOf } from '../../ir/types.ts';
import { flatten, Index } from '../indexing/affine.ts';
import { forPart, forShortStep, lanesAt, splitIndex } from '../indexing/loops.ts';
import type { KernelBuilder } from '../kernel/builder.ts';
import type { Kernel } from '../kernel/ir.ts';
import { flattenSome } from './domain.ts';
import type { Frame } from './frame.ts';
import { scheduleLoop } from './loop.ts';
import type { Loops } from './nest.ts';
import { RowWork, type Visit, type Walk } from './row.ts';
import { placeInWorkgroup, Team, teamSize } from './workgroup.ts';

/** Where it pays, a GPU's workgroup takes one row, and its members share the steps along it. */
export function scheduleTeams(frame: Frame, loops: Loops, target: GpuTarget): Kernel {
  const { k } = frame;
  const { axes, vectorAxis } = loops.domain;
  const kept = loops.axesThat(false);
  const grid = kept.map((axis) => loops.stepsOf(axis));
  const members = teamSize(
    target,
    typical(sizeOf(grid)),
    typical(loops.rowSteps),
    axes.at(-1)?.reduced ?? false,
  );
  if (members === 1) return scheduleLoop(frame, loops);

  const place = splitIndex(k, placeInWorkgroup(k, sizeOf(grid), members).group, grid);
  const indices = axes.map((_, axis) => place[kept.indexOf(axis)] ?? Index.of(0));
  const walk = teamWalk(k, loops, indices, new Team(k, members));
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
  return frame.finish(times(sizeOf(grid), members), members);
}

function teamWalk(k: KernelBuilder, loops: Loops, indices: Index[], team: Team): Walk {
  const reduced = loops.axesThat(true);
  const [outer, innermost] = [reduced.slice(0, -1), reduced.at(-1)!];
  const [length, width] = [loops.lengths[innermost], loops.widthOf(innermost)];
  const whole = floorDiv(length, width);
  const deal = (first: number, steps: number, count: number, visit: (at: Visit) => void): void => {
    const grid = [...outer.map((axis) => loops.lengths[axis]), steps];
    team.each(sizeOf(grid), (step) => {
      const place = splitIndex(k, step, grid);
      outer.forEach((axis, i) => (indices[axis] = place[i]));
      indices[innermost] = lanesAt(place.at(-1)!.plus(first), count, width);
      const position = flattenSome(loops.domain.axes, indices, true);
      visit({ flat: flatten(indices, loops.lengths), position, slot: 0, count });
    });
  };
  return {
    width: Math.min(width, intervalOf(length).most),
    slots: 1,
    isUnrolled: false,
    each(visit) {
      deal(0, whole, width, visit);
      forShortStep(k, length, width, (_, count) => deal(whole, 1, count, visit));
    },
    share: (accumulator, partial) => team.share(accumulator, partial),
    once: (store) => team.once(store),
  };
}
