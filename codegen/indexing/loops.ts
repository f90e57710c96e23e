import { range } from '../../ir/shapes.ts';
import { divides, minus, plus, times } from '../../ir/sizes/arithmetic.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import { isFixed, type Size } from '../../ir/sizes/polynomial.ts';
import { floorDiv, lesser, modulo } from '../../ir/sizes/rounding.ts';
import { type Shape, sizeOf } from '../../ir/types.ts';
import type { KernelBuilder } from '../kernel/builder.ts';
import type { Register } from '../kernel/ir.ts';
import { Index, unflatten } from './affine.ts';
import { emitBelow, emitIndex, emitInRange, named } from './emit.ts';

/** Renderers turn this many neighbouring strided loads into whole loads and shuffles. */
export const transposeUnroll = 4;

/** Gets a step's number, and how many elements it holds: `width`, or fewer in the last step. */
export type StepBody = (step: Index, count: Size) => void;

/** The elements of step `step`, one to a lane. */
export function lanesAt(step: Index, count: Size, lanes: number): Index {
  return step.times(lanes).plus(Index.lane(count, lanes));
}

/** The task's place in a grid. */
export function taskIn(k: KernelBuilder, grid: Shape): Index[] {
  return splitIndex(k, Index.register(k.task, sizeOf(grid)), grid);
}

export function splitIndex(k: KernelBuilder, flat: Index, shape: Shape): Index[] {
  return unflatten(flat, shape).map((index) => named(k, index));
}

/** Runs `body` for each `i` below `count`, which may be known only at run time. */
export function repeat(k: KernelBuilder, count: Index | Size, body: (i: Index) => void): void {
  const stop = Index.of(count);
  if (stop.min === 1 && stop.max === 1) return body(Index.of(0));
  if (isAtMost(stop.max, 0)) return;
  k.loop(0, emitIndex(k, stop), 1, (i) => body(Index.register(i, stop.max)), stop.max);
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
  length: Size,
  width: number,
  unroll: number,
  body: (step: Index, count: Size, slot: number) => void,
): void {
  const whole = floorDiv(length, width);
  const rounds = floorDiv(whole, unroll);
  repeat(k, rounds, (round) => {
    for (const slot of range(0, unroll)) body(round.times(unroll).plus(slot), width, slot);
  });
  if (!isFixed(length)) {
    repeat(k, modulo(whole, unroll), (step) => body(step.plus(times(rounds, unroll)), width, 0));
    return forShortStep(k, length, width, (step, count) => body(step, count, 0));
  }
  for (const step of range(rounds * unroll, Math.ceil(length / width))) {
    body(Index.of(step), Math.min(width, length - step * width), step % unroll);
  }
}

/**
 * Like `forSteps`, but only over part number `part`, where each part has `steps` steps. It runs
 * `abreast` of them side by side, which must then be independent.
 */
export function forPart(
  k: KernelBuilder,
  length: Size,
  width: number,
  part: Index,
  steps: Size,
  body: StepBody,
  abreast = 1,
): void {
  const whole = floorDiv(length, width);
  const last = (): void => forShortStep(k, length, width, body);
  if (whole === 0) return last();
  if (steps === 1) {
    const full = (): void => body(Index.register(emitIndex(k, part), whole), width);
    return k.when(emitInRange(k, part, whole), full, last);
  }
  const start = part.times(steps);
  const stop = start.plus(steps).clamped(plus(whole, 1));
  const together = range(1, abreast + 1).findLast((n) => divides(n, steps) && divides(n, whole))!;
  const each = (first: Register): void =>
    k.sideBySide(range(0, together), (i) =>
      body(Index.register(first, minus(whole, together - 1)).plus(i), width),
    );
  k.loop(emitIndex(k, start), emitIndex(k, stop), together, each, lesser(steps, whole));
  if (!divides(width, length)) k.when(emitInRange(k, part.minus(floorDiv(whole, steps)), 1), last);
}

/** Runs `body` on what whole steps leave of `length`, if they leave anything. */
export function forShortStep(k: KernelBuilder, length: Size, width: number, body: StepBody): void {
  const count = modulo(length, width);
  k.when(emitBelow(k, 0, count), () => body(Index.of(floorDiv(length, width)), count));
}
