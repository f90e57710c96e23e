import { pick } from '../../ir/shapes.ts';
import { minus } from '../../ir/sizes/arithmetic.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { isFixed } from '../../ir/sizes/polynomial.ts';
import { ceilDiv } from '../../ir/sizes/rounding.ts';
import { sizeOf } from '../../ir/types.ts';
import { Index } from '../indexing/affine.ts';
import { allOf, emitInRange } from '../indexing/emit.ts';
import { forPart, lanesAt, taskIn } from '../indexing/loops.ts';
import type { Kernel } from '../kernel/ir.ts';
import { flattenSome } from './domain.ts';
import type { Frame } from './frame.ts';
import { storeRiders } from './loop.ts';
import type { Loops } from './nest.ts';
import { RowWork } from './row.ts';

/** Neighbouring invocations that go the way of a transposed operand, before any goes the result's way. */
const patchSide = 8;

/**
 * Gives each invocation one row, in the order of the result. Where an operand is laid out another
 * way, neighbours cover a patch that is a run in both, so that neither wastes what memory fetches.
 */
export function schedulePatches(frame: Frame, loops: Loops): Kernel {
  const { k } = frame;
  const { axes } = loops.domain;
  const kept = loops.axesThat(false).sort((x, y) => x - y);
  const patch = patchFor(loops, kept);
  const sides = kept.map((axis) => patch.get(axis) ?? 1);
  const grid = [...kept.map((axis, i) => ceilDiv(loops.stepsOf(axis), sides[i])), ...sides];
  const place = taskIn(k, grid);
  const steps = kept.map((_, i) => place[i].times(sides[i]).plus(place[kept.length + i]));

  const indices = axes.map(() => Index.of(0));
  const emitFrom = (level: number): void => {
    if (level === kept.length)
      return new RowWork(frame, loops.size).emit(
        flattenSome(axes, indices, false),
        loops.walk(indices),
      );
    const [axis, width] = [kept[level], loops.widthOf(kept[level])];
    const step = steps[level].within(0, minus(loops.stepsOf(axis), 1));
    forPart(k, loops.lengths[axis], width, step, 1, (own, count) => {
      indices[axis] = lanesAt(own, count, width);
      emitFrom(level + 1);
    });
  };
  const areInside = kept.flatMap((axis, i) =>
    sides[i] > 1 ? emitInRange(k, steps[i], loops.stepsOf(axis)) : [],
  );
  k.when(allOf(k, areInside), () => emitFrom(0));
  storeRiders(frame, loops);
  return frame.finish(sizeOf(grid));
}

/** For each load and store, from the one that covers most: the axes that move it, the least first. */
export function axesByStride({ domain, lengths }: Loops): number[][] {
  const volumeOf = (axes: readonly number[]): number => typical(sizeOf(pick(lengths, axes)));
  return domain
    .strides()
    .map((strides) =>
      [...strides.keys()]
        .filter((axis) => strides[axis] > 0)
        .sort((x, y) => strides[x] - strides[y]),
    )
    .sort((x, y) => volumeOf(y) - volumeOf(x));
}

/** The steps that a patch takes along the axes in which a transposed operand is contiguous. */
function patchFor(loops: Loops, kept: readonly number[]): Map<number, number> {
  const last = kept.at(-1)!;
  const across = (axis: number): boolean => axis !== last && kept.includes(axis);
  const transposed = axesByStride(loops).find((axes) => across(axes[0]) && axes.includes(last));
  const patch = new Map<number, number>();
  // Vectors that run the operand's way already make its runs long.
  let wanted = transposed && loops.widthOf(transposed[0]) > 1 ? patchSide / 2 : patchSide;
  for (const axis of transposed ?? []) {
    if (wanted <= 1 || !across(axis)) break;
    const steps = loops.stepsOf(axis);
    const side = isFixed(steps) && steps < 2 * wanted ? Math.max(1, steps) : wanted;
    patch.set(axis, side);
    wanted = Math.ceil(wanted / side);
  }
  return patch;
}
