import test from 'ava';
import {
  interpolated,
  loop,
  sequence,
  shifted,
  warmup,
} from '../../train/schedules/combinators.ts';
import { cosAnneal, oneCycle, sinCycle, triangleCycle } from '../../train/schedules/cycles.ts';
import { expDecay, invDecay, polyDecay, stepDecay } from '../../train/schedules/decay.ts';
import { byEpoch } from '../../train/schedules/schedule.ts';
import { stateful } from '../../train/schedules/stateful.ts';

const root = Math.SQRT1_2;
const ramp = (step) => step;
const cases = {
  stepDecay: [stepDecay({ start: 8, decay: 0.5, every: 2 }), [8, 8, 4, 4, 2]],
  'stepDecay by a list': [
    stepDecay({ start: 8, decay: 0.5, every: [1, 3] }),
    [8, 4, 4, 4, 2, 2, 2, 2],
  ],
  expDecay: [expDecay({ start: 8, decay: 0.5 }), [8, 4, 2]],
  invDecay: [invDecay({ start: 9, decay: 0.5, power: 2 }), [9, 4, 2.25]],
  polyDecay: [polyDecay({ start: 16, steps: 4, power: 2 }), [16, 9, 4, 1, 0, 0]],
  sinCycle: [sinCycle({ min: 1, max: 2, period: 4 }), [1, 1 + root, 2, 1 + root, 1, 1 + root]],
  'sinCycle halved': [sinCycle({ max: 4, period: 2, halve: true }), [0, 4, 0, 2, 0, 1]],
  triangleCycle: [triangleCycle({ min: 1, max: 3, period: 4 }), [1, 2, 3, 2, 1, 2]],
  'triangleCycle decayed': [triangleCycle({ min: 1, max: 9, period: 2, decay: 0.5 }), [1, 5, 1, 2]],
  cosAnneal: [cosAnneal({ min: 1, max: 5, period: 3 }), [5, 4, 2, 5, 4]],
  'cosAnneal without restarts': [cosAnneal({ max: 4, period: 2, restart: false }), [4, 2, 0, 2, 4]],
  oneCycle: [oneCycle({ steps: 5, max: 100 }), [4, 52, 100, 75.00025, 25.00075, 0.001, 0.001]],
  sequence: [sequence([7, 2], [ramp, 3], ramp), [7, 7, 0, 1, 2, 0, 1, 2, 3]],
  loop: [loop(ramp, 2), [0, 1, 0, 1]],
  shifted: [shifted(ramp, 3), [3, 4]],
  interpolated: [interpolated(ramp, 4), [0, 0.25, 0.5]],
  warmup: [warmup(expDecay({ start: 8, decay: 0.5 }), 4), [0, 2, 4, 6, 8, 4]],
  byEpoch: [byEpoch(ramp, 2), [0, 0, 1, 1, 2]],
};

for (const [name, [schedule, expected]] of Object.entries(cases)) {
  test(`${name} is callable, iterable and stateful`, (t) => {
    const [iterator, withPlace] = [schedule[Symbol.iterator](), stateful(schedule)];
    for (const [step, value] of expected.entries()) {
      t.true(Math.abs(schedule(step) - value) < 1e-12, `step ${step} gives ${schedule(step)}`);
      t.is(iterator.next().value, schedule(step));
      t.is(withPlace.next(), schedule(step));
    }
  });
}

test('bad options are refused', (t) => {
  t.throws(() => expDecay({ start: 1 }), { message: /decay must be a finite number/ });
  t.throws(() => cosAnneal({ max: 1, period: 0 }), { message: /period must be a whole number/ });
  t.throws(() => cosAnneal({ max: 1, period: 2, restarts: false }), { message: /restarts/ });
  t.throws(() => sequence(ramp, ramp), { message: /the length of part 0/ });
  t.throws(() => warmup(byEpoch(ramp), 5), { message: /Put byEpoch outermost/ });
});
