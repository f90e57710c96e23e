import { checkOptions } from '../../tracer/internal.ts';
import { checkCount, checkFinite } from '../checks.ts';
import { asSchedule, iterable, type Hyper, type IterableSchedule } from './schedule.ts';

/**
 * Runs each `[schedule, steps]` in turn, each from its own step 0. The last runs on for ever, and
 * needs no length.
 */
export function sequence(
  ...parts: readonly (readonly [schedule: Hyper, steps?: number] | Hyper)[]
): IterableSchedule {
  if (parts.length === 0) {
    throw new TypeError('sequence: give at least one part, as in sequence([0.1, 100], 0.01).');
  }
  let start = 0;
  const stretches = parts.map((part, index) => {
    const [schedule, steps] = typeof part === 'object' ? part : [part];
    const stretch = { start, schedule: asSchedule('sequence', schedule) };
    if (index < parts.length - 1) {
      checkCount('sequence', `the length of part ${index}`, steps!, 0);
      start += steps!;
    }
    return stretch;
  });
  return iterable((step) => {
    const stretch = stretches.findLast((each) => each.start <= step) ?? stretches[0];
    return stretch.schedule(step - stretch.start);
  });
}

/** Repeats the first `period` steps of a schedule. */
export function loop(schedule: Hyper, period: number): IterableSchedule {
  const inner = asSchedule('loop', schedule);
  checkCount('loop', 'period', period);
  return iterable((step) => inner(step % period));
}

/** Starts a schedule `offset` steps in. */
export function shifted(schedule: Hyper, offset: number): IterableSchedule {
  const inner = asSchedule('shifted', schedule);
  checkFinite('shifted', { offset });
  return iterable((step) => inner(step + offset));
}

/** Stretches a schedule to `rate` times its length, reading it between its own steps. */
export function interpolated(schedule: Hyper, rate: number): IterableSchedule {
  const inner = asSchedule('interpolated', schedule);
  if (!(rate > 0)) throw new RangeError(`interpolated: rate must be above 0, but is ${rate}.`);
  return iterable((step) => inner(step / rate));
}

/** Rises in a straight line from `from` (0) for `steps` steps, then runs the schedule. */
export function warmup(
  schedule: Hyper,
  steps: number,
  options: { readonly from?: number } = {},
): IterableSchedule {
  checkOptions('warmup', options, ['from']);
  const { from = 0 } = options;
  const inner = asSchedule('warmup', schedule);
  checkCount('warmup', 'steps', steps, 0);
  checkFinite('warmup', { from });
  return sequence([(step) => from + ((inner(0) - from) * step) / steps, steps], inner);
}
