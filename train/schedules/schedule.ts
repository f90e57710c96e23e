import { checkCount } from '../checks.ts';

/** A hyper-parameter's value at each step, counted from 0. */
export type Schedule = (step: number) => number;

/** A number, or a schedule of numbers. */
export type Hyper = number | Schedule;

/** A schedule that also yields its values in order, without end. */
export interface IterableSchedule extends Schedule, Iterable<number> {}

const countedInEpochs = new WeakSet<Schedule>();

export function iterable(schedule: Schedule): IterableSchedule {
  function* values(): Generator<number> {
    for (let step = 0; ; step++) yield schedule(step);
  }
  return Object.assign((step: number) => schedule(step), { [Symbol.iterator]: values });
}

/**
 * Moves a schedule on once an epoch. With `stepsPerEpoch` the result is an ordinary schedule of
 * steps. Without it, the schedule follows the optimiser's `epoch`, which `train` advances.
 */
export function byEpoch(schedule: Schedule, stepsPerEpoch?: number): IterableSchedule {
  const inner = asSchedule('byEpoch', schedule);
  if (stepsPerEpoch !== undefined) {
    checkCount('byEpoch', 'stepsPerEpoch', stepsPerEpoch);
    return iterable((step) => inner(Math.floor(step / stepsPerEpoch)));
  }
  const marked = iterable(inner);
  countedInEpochs.add(marked);
  return marked;
}

export function followsEpochs(schedule: Schedule): boolean {
  return countedInEpochs.has(schedule);
}

/** One part of a combinator, which counts in whatever unit the combinator is given. */
export function asSchedule(caller: string, part: Hyper): Schedule {
  if (typeof part === 'number') return () => part;
  if (typeof part !== 'function') {
    throw new TypeError(`${caller}: expected a number or a schedule, but got ${String(part)}.`);
  }
  if (followsEpochs(part)) {
    throw new TypeError(
      `${caller}: a byEpoch schedule cannot be part of another. Put byEpoch outermost, ` +
        'or give it the length of an epoch: byEpoch(schedule, loader.length).',
    );
  }
  return part;
}
