import { checkOptions } from '../../tracer/internal.ts';
import { checkCount, checkFinite } from '../checks.ts';
import { iterable, type IterableSchedule } from './schedule.ts';

export interface CycleOptions {
  /** The lower end (0). */
  readonly min?: number;
  readonly max: number;
  /** Steps in one cycle. */
  readonly period: number;
}

export interface WaveOptions extends CycleOptions {
  /** Halves the range after each period. */
  readonly halve?: boolean;
  /** Multiplies the range by this at each step. */
  readonly decay?: number;
}

/** Rises from `min` to `max` and falls back along half a sine wave, once a period. */
export function sinCycle(options: WaveOptions): IterableSchedule {
  return wave('sinCycle', options, (phase) => Math.sin(Math.PI * phase));
}

/** Rises from `min` to `max` and falls back along straight lines, once a period. */
export function triangleCycle(options: WaveOptions): IterableSchedule {
  return wave('triangleCycle', options, (phase) => 1 - Math.abs(2 * phase - 1));
}

/**
 * Falls from `max` to `min` along half a cosine in one period, then starts again. With
 * `restart: false` it follows the cosine back up instead.
 */
export function cosAnneal(
  options: CycleOptions & { readonly restart?: boolean },
): IterableSchedule {
  checkOptions('cosAnneal', options, ['min', 'max', 'period', 'restart']);
  const { min = 0, max, period, restart = true } = options;
  checkFinite('cosAnneal', { min, max });
  checkCount('cosAnneal', 'period', period);
  return iterable((step) => cosineBetween(max, min, (restart ? step % period : step) / period));
}

export interface OneCycleOptions {
  readonly steps: number;
  readonly max: number;
  /** The first value (`max / 25`). */
  readonly start?: number;
  /** The value at `steps` and ever after (`max / 1e5`). */
  readonly end?: number;
  /** The share of the steps that rise (0.25). */
  readonly rise?: number;
}

/** Half a cosine up to `max`, then half a cosine down to almost nothing. */
export function oneCycle(options: OneCycleOptions): IterableSchedule {
  checkOptions('oneCycle', options, ['steps', 'max', 'start', 'end', 'rise']);
  const { steps, max, start = max / 25, end = max / 1e5, rise = 0.25 } = options;
  checkFinite('oneCycle', { max, start, end });
  checkCount('oneCycle', 'steps', steps);
  if (!(rise >= 0 && rise <= 1)) {
    throw new RangeError(`oneCycle: rise must lie between 0 and 1, but is ${rise}.`);
  }
  const peak = Math.ceil(steps * rise);
  return iterable((step) => {
    if (step < peak) return cosineBetween(start, max, step / peak);
    return step < steps ? cosineBetween(max, end, (step - peak) / (steps - peak)) : end;
  });
}

function wave(
  caller: string,
  options: WaveOptions,
  height: (phase: number) => number,
): IterableSchedule {
  checkOptions(caller, options, ['min', 'max', 'period', 'halve', 'decay']);
  const { min = 0, max, period, halve = false, decay = 1 } = options;
  checkFinite(caller, { min, max, decay });
  checkCount(caller, 'period', period);
  return iterable((step) => {
    const halvings = halve ? Math.floor(step / period) : 0;
    const range = ((max - min) * decay ** step) / 2 ** halvings;
    return min + range * height((step % period) / period);
  });
}

function cosineBetween(from: number, to: number, fraction: number): number {
  return to + ((from - to) * (1 + Math.cos(Math.PI * fraction))) / 2;
}
