import { divides } from '../../ir/sizes/arithmetic.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { intervalOf } from '../../ir/sizes/polynomial.ts';
import { ceilDiv, floorDiv } from '../../ir/sizes/rounding.ts';
import type { GpuTarget } from '../../ir/target.ts';
import { sizeOf } from '../../ir/types.ts';
import { flatten, Index } from '../indexing/affine.ts';
import { emitInRange } from '../indexing/emit.ts';
import { forShortStep, lanesAt, splitIndex } from '../indexing/loops.ts';
import { type KernelBuilder, literal } from '../kernel/builder.ts';
import type { Kernel } from '../kernel/ir.ts';
import { flattenSome } from './domain.ts';
import type { Frame } from './frame.ts';
import { Loops } from './nest.ts';
import { axesByStride, schedulePatches } from './patches.ts';
import { RowWork, type Visit, type Walk } from './row.ts';
import { placeInWorkgroup, Team, teamAcross, teamAlong, type TeamShape } from './workgroup.ts';

/** A row of fewer steps than this is for one invocation. */
const leastSteps = 16;

/** Where it pays, a GPU's workgroup takes a row or a few, and its members share the steps along them. */
export function scheduleTeams(frame: Frame, given: Loops, target: GpuTarget): Kernel {
  const steps = typical(given.rowSteps);
  if (steps < leastSteps) return schedulePatches(frame, given);
  const { k } = frame;
  const loops = withWholeVectors(frame, given);
  const { axes } = loops.domain;
  const [nearest] = axesByStride(loops)[0] ?? [];
  const kept = loops.axesThat(false).sort((x, y) => Number(x === nearest) - Number(y === nearest));
  const grid = kept.map((axis) => loops.stepsOf(axis));
  const count = sizeOf(grid);
  const shape: TeamShape = kept.includes(nearest)
    ? teamAcross(target, steps, typical(count), loops.widthOf(nearest))
    : teamAlong(target, steps);
  if (shape.members === 1) return schedulePatches(frame, given);

  const [groups, size] = [ceilDiv(count, shape.rows), shape.rows * shape.members];
  const { group, member: inGroup } = placeInWorkgroup(k, groups, size);
  const [member, own] = splitIndex(k, inGroup, [shape.members, shape.rows]);
  const row = group.times(shape.rows).plus(own);
  const isWhole = divides(shape.rows, count);
  const place = splitIndex(k, isWhole ? row : row.clamped(count), grid);
  const indices = axes.map((_, axis) => {
    const width = loops.widthOf(axis);
    return kept.includes(axis) ? lanesAt(place[kept.indexOf(axis)], width, width) : Index.of(0);
  });
  const isReal = isWhole ? literal('bool', 1) : emitInRange(k, row, count);
  const walk = teamWalk(k, loops, indices, new Team(k, shape, member, own, isReal));
  new RowWork(frame, loops.size).emit(flattenSome(axes, indices, false), walk);
  return frame.finish(sizeOf([groups, size]), size);
}

/** A last, short vector of rows would need a branch, and no barrier may be inside one. */
function withWholeVectors(frame: Frame, loops: Loops): Loops {
  const { axes, vectorAxis } = loops.domain;
  const axis = vectorAxis === undefined ? undefined : axes[vectorAxis];
  if (!axis || axis.reduced || divides(frame.lanes, axis.length)) return loops;
  return new Loops(frame, { ...loops.domain, vectorAxis: undefined });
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
