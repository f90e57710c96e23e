// No constant changes a result by being constant.
import test from 'ava';
import fc from 'fast-check';
import { full, tensor, trace, where, zerosLike } from 'tracefuse';
import { assertClose, devices, prepareDevices } from '../support/devices.ts';

await prepareDevices();

const awkward = [0, -0, Infinity, -Infinity, NaN, 1, -1, 2];
const x = tensor([...awkward, 0.5, -3]);

const binary = ['add', 'sub', 'mul', 'div', 'pow', 'maximum', 'minimum', 'mod'];
const moves = {
  ...Object.fromEntries(binary.map((op) => [op, (value, c) => value[op](c)])),
  ...Object.fromEntries(binary.map((op) => [`${op} reversed`, (value, c) => c[op](value)])),
  select: (value, c) => where(value.gt(0), value, c),
  compare: (value, c) => value.add(value.le(c).cast('f32')),
  rsqrt: (value, c) => value.add(c.rsqrt()),
  log: (value, c) => value.mul(c.log()),
  sum: (value, c) => value.div(c.sum()),
};

const chain = fc.array(fc.tuple(fc.constantFrom(...Object.keys(moves)), fc.nat(7)), {
  minLength: 2,
  maxLength: 4,
});
const singles = Object.keys(moves).flatMap((move) => awkward.map((_, at) => [[move, at]]));
const chains = [...singles, ...fc.sample(chain, { numRuns: 200, seed: 1 })];

/** A zero's own sign is not promised. */
const differ = (a, b) => !(a === b || Object.is(a, b) || Math.abs(a - b) <= 1e-5 * Math.abs(b));

for (const device of devices) {
  test.serial(`constant operands act as those that come at run time, on ${device}`, async (t) => {
    const constants = () => awkward.map((value) => full(x.shape, value));
    const all = (input, operands) =>
      chains.map((steps) =>
        steps.reduce((value, [op, at]) => moves[op](value, operands[at]), input),
      );
    const early = await trace((input) => all(input, constants())).compile({ device });
    const late = await trace(all).compile({ device: 'reference' });
    const [found, wanted] = [await early(x), await late(x, constants())];
    const faults = [];
    for (const [i, steps] of chains.entries()) {
      const [a, b] = [await found[i].data(), await wanted[i].data()];
      const at = a.findIndex((value, j) => differ(value, b[j]));
      if (at >= 0) faults.push(`${steps.join(' ')} at ${at}: ${a[at]}, not ${b[at]}`);
    }
    t.deepEqual(faults, []);
  });

  test.serial(`constants are neither folded away nor regrouped, on ${device}`, async (t) => {
    const run = await trace((a, b) => [
      a.div(0),
      a.div(zerosLike(a)),
      a.slice([0, 1]).std(undefined, { ddof: 1 }),
      b.add(12582912).sub(12582912),
    ]).compile({ device });
    const [byNumber, byZeros, spread, rounded] = await run(tensor([1, -2, 0]), tensor([0.3, 1.7]));
    await assertClose(t, byNumber, [Infinity, -Infinity, NaN]);
    await assertClose(t, byZeros, [Infinity, -Infinity, NaN]);
    await assertClose(t, spread, NaN);
    await assertClose(t, rounded, [0, 2]);
  });
}
