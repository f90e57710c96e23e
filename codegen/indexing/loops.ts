import { range } from '../../ir/shapes.ts';
import type { Shape } from '../../ir/types.ts';
import type { KernelBuilder } from '../kernel/builder.ts';
import { Index, unflatten } from './affine.ts';
import { emitInRange, emitIndex, named } from './emit.ts';

/** Renderers turn this many neighbouring strided loads into whole loads and shuffles. */
export const transposeUnroll = 4;

/** Gets a step's number, and how many elements it holds: `width`, or fewer in the last step. */
export type StepBody = (step: Index, count: number) => void;

/** The elements of step `step`, one to a lane. */
export function lanesAt(step: Index, count: number, lanes: number): Index {
  return step.times(lanes).plus(Index.lane(count, lanes));
}

/** The task's place in a grid. */
export function taskIn(k: KernelBuilder, grid: Shape): Index[] {
  return splitIndex(
    k,
    Index.register(
      k.task,
      grid.reduce((size, length) => size * length, 1),
    ),
    grid,
  );
}

export function splitIndex(k: KernelBuilder, flat: Index, shape: Shape): Index[] {
  return unflatten(flat, shape).map((index) => named(k, index));
}

/** Runs `body` for each `i` below `count`, which may be known only at run time. */
export function repeat(k: KernelBuilder, count: Index | number, body: (i: Index) => void): void {
  const stop = Index.of(count);
  if (stop.min === 1 && stop.max === 1) body(Index.of(0));
  else if (stop.max > 0) k.loop(0, emitIndex(k, stop), 1, (i) => body(Index.register(i, stop.max)));
}

/** Runs `body` at every index of a box. */
export function nest(
  k: KernelBuilder,
  counts: readonly (Index | number)[],
  body: (indices: Index[]) => void,
): void {
  if (counts.length === 0) return body([]);
  repeat(k, counts[0], (first) => nest(k, counts.slice(1), (rest) => body([first, ...rest])));
}

/** Every index of a box, for unrolling. */
export function everyIndex(shape: Shape): Index[][] {
  return shape.reduce<Index[][]>(
    (all, length) => all.flatMap((outer) => range(0, length).map((i) => [...outer, Index.of(i)])),
    [[]],
  );
}

/** Covers `length` elements in steps of `width`, with `unroll` steps to a round of the loop. */
export function forSteps(
  k: KernelBuilder,
  length: number,
  width: number,
  unroll: number,
  body: (step: Index, count: number, slot: number) => void,
): void {
  const whole = Math.floor(length / width);
  const rounds = Math.floor(whole / unroll);
  repeat(k, rounds, (round) => {
    for (const slot of range(0, unroll)) body(round.times(unroll).plus(slot), width, slot);
  });
  for (const step of range(rounds * unroll, Math.ceil(length / width))) {
    body(Index.of(step), Math.min(width, length - step * width), step % unroll);
  }
}

/** Like `forSteps`, but only over part number `part`, where each part has `steps` steps. */
export function forPart(
  k: KernelBuilder,
  length: number,
  width: number,
  part: Index,
  steps: number,
  body: StepBody,
): void {
  const whole = Math.floor(length / width);
  const last = (): void => body(Index.of(whole), length % width);
  const hasShortStep = length % width > 0;
  if (whole === 0) return last();
  if (steps === 1) {
    const full = (): void => body(Index.register(emitIndex(k, part), whole), width);
    return k.when(emitInRange(k, part, whole), full, last);
  }
  const start = part.times(steps);
  const stop = start.plus(steps).clamped(whole + 1);
  k.loop(emitIndex(k, start), emitIndex(k, stop), 1, (step) =>
    body(Index.register(step, whole), width),
  );
  if (hasShortStep) k.when(emitInRange(k, part.minus(Math.floor(whole / steps)), 1), last);
}
