import { checkOptions } from '../../tracer/internal.ts';
import { checkCount, checkFinite } from '../checks.ts';
import { iterable, type IterableSchedule } from './schedule.ts';

export interface DecayOptions {
  /** The value at step 0. */
  readonly start: number;
  readonly decay: number;
}

/**
 * Multiplies by `decay` after each interval of `every` steps. A list gives the length of each
 * interval in turn, and the value holds after the last.
 */
export function stepDecay(
  options: DecayOptions & { readonly every: number | readonly number[] },
): IterableSchedule {
  checkOptions('stepDecay', options, ['start', 'decay', 'every']);
  const { start, decay, every } = options;
  checkFinite('stepDecay', { start, decay });
  for (const length of [every].flat()) checkCount('stepDecay', 'every', length);
  if (typeof every === 'number') {
    return iterable((step) => start * decay ** Math.floor(step / every));
  }
  let total = 0;
  const ends = every.map((length) => (total += length));
  return iterable((step) => start * decay ** ends.filter((end) => end <= step).length);
}

/** `start · decayᵏ` at step k. */
export function expDecay(options: DecayOptions): IterableSchedule {
  checkOptions('expDecay', options, ['start', 'decay']);
  const { start, decay } = options;
  checkFinite('expDecay', { start, decay });
  return iterable((step) => start * decay ** step);
}

/** `start / (1 + k · decay)ᵖ` at step k, for `power` p (1). */
export function invDecay(options: DecayOptions & { readonly power?: number }): IterableSchedule {
  checkOptions('invDecay', options, ['start', 'decay', 'power']);
  const { start, decay, power = 1 } = options;
  checkFinite('invDecay', { start, decay, power });
  return iterable((step) => start / (1 + step * decay) ** power);
}

/** `start · (1 − k / steps)ᵖ` at step k, for `power` p (1). It stays at 0 from `steps` on. */
export function polyDecay(options: {
  readonly start: number;
  readonly steps: number;
  readonly power?: number;
}): IterableSchedule {
  checkOptions('polyDecay', options, ['start', 'steps', 'power']);
  const { start, steps, power = 1 } = options;
  checkFinite('polyDecay', { start, power });
  checkCount('polyDecay', 'steps', steps);
  return iterable((step) => start * Math.max(0, 1 - step / steps) ** power);
}
