import test from 'ava';
import fc from 'fast-check';
import { buildGraph } from '../../../ir/builder.ts';
import { range } from '../../../ir/shapes.ts';
import { targetFor } from '../../../ir/target.ts';
import { placeTemporaries } from '../../../passes/lower/memory/arena.ts';
import { reverseMode } from '../../../passes/reverse.ts';
import { convBlock, f32 } from '../../codegen/cases.ts';
import { targets } from './targets.ts';
import { lower } from '../../support/compiling.ts';

const sum = (numbers) => numbers.reduce((total, x) => total + x, 0);

function mostBytesLive(temporaries) {
  const liveAt = (time) => temporaries.filter(({ first, last }) => first <= time && time <= last);
  return Math.max(...temporaries.map(({ first }) => sum(liveAt(first).map(({ bytes }) => bytes))));
}

const lifetime = fc
  .record({ bytes: fc.nat(5000), first: fc.nat(150), length: fc.nat(70) })
  .map(({ bytes, first, length }) => ({
    bytes: 4 * bytes + 4,
    first,
    last: first + length,
    rivals: new Set(),
  }));

function liesApart(lifetimes, target) {
  const { arenas, temporaries } = placeTemporaries(lifetimes, targetFor(target));
  const meet = (x, y) =>
    x !== y &&
    x.arena === y.arena &&
    x.first <= y.last &&
    y.first <= x.last &&
    x.offset < y.offset + y.bytes &&
    y.offset < x.offset + x.bytes;
  return temporaries.every(
    (x) => x.offset + x.bytes <= arenas[x.arena] && !temporaries.some((y) => meet(x, y)),
  );
}

for (const [device, target] of Object.entries(targets)) {
  test(`live values stay apart and inside their arenas on ${device}`, (t) => {
    const lists = fc.array(lifetime, { maxLength: 60, size: 'max' });
    const holds = fc.property(lists, (lifetimes) => liesApart(lifetimes, target));
    t.notThrows(() => fc.assert(holds, { seed: 1 }));
  });

  test(`so do thousands, which still share their memory, on ${device}`, (t) => {
    const lifetimes = fc
      .sample(lifetime, { seed: 1, numRuns: 7000 })
      .map((each, i) => ({ ...each, first: each.first + i, last: each.last + i }));
    t.true(liesApart(lifetimes, target));
    t.true(
      sum(placeTemporaries(lifetimes, targetFor(target)).arenas) < 2 * mostBytesLive(lifetimes),
    );
  });
}

const weights = [f32(16, 1, 3, 3), f32(16), f32(32, 16, 3, 3), f32(32), f32(32, 32, 3, 3), f32(32)];
const convNet = buildGraph([f32(128, 1, 28, 28), ...weights], (b, [x, ...w]) => [
  [0, 2, 4].reduce((y, i) => convBlock(b, y, w[i], w[i + 1]), x),
]);
const deepMlp = buildGraph(
  [f32(64, 100), ...range(0, 8).map(() => f32(100, 100))],
  (b, [x, ...layers]) => [layers.reduce((y, w) => b.map('tanh', b.matmul(y, w)), x)],
);

for (const [device, target] of Object.entries(targets)) {
  for (const [name, model] of Object.entries({ convNet, deepMlp })) {
    test(`the arena for ${name}'s gradients is within 15% of the bytes live on ${device}`, (t) => {
      const { arenas, temporaries } = lower(
        reverseMode(model, { wrt: range(1, model.inputs.length), of: [0] }).graph,
        target,
      );
      t.true(
        sum(arenas) <= 1.15 * mostBytesLive(temporaries),
        `${sum(arenas) / mostBytesLive(temporaries)}`,
      );
    });
  }

  test(`state is updated in place on ${device}`, (t) => {
    const step = buildGraph([f32(99), f32(99), f32(99)], (b, [w, velocity, g]) => {
      const next = b.add(b.mul(velocity, 0.9), g);
      return [b.sub(w, next), next];
    });
    const plan = lower({ ...step, aliases: [0, 1].map((i) => ({ output: i, input: i })) }, target);
    t.deepEqual(plan.arenas, []);
    t.deepEqual(
      plan.steps.map(({ args }) => args.map(({ space }) => space)),
      [['input', 'input', 'input']],
    );
  });
}
