import test from 'ava';
import { arange, concat, full, grad, tensor, trace, where, zeros } from '../../tracer/index.ts';
import { emit } from '../../tracer/internal.ts';
import { assertClose, devices, prepareDevices } from '../support/devices.ts';

test.before(prepareDevices);

const ints = (data) => tensor(data, { dtype: 'i32' });
const primitive = (op, x) => emit(op, [x], (b, [value]) => b.map(op, value));
const slope = (f) => grad((x) => f(x).sum());
const pooling = { axes: [0], window: [2], stride: [1], dilation: [1], pad: [[0, 0]] };
const normalise = (x) => x.sub(x.mean()).div(x.std());

/** Operands are arguments, so that nothing is folded before it reaches the device. */
const rows = {
  'tanh far out': [(x) => x.tanh(), [tensor([44, 1000, -1000])], [1, 1, -1]],
  "tanh's gradient far out": [slope((x) => x.tanh()), [tensor([44, -1000])], [0, 0]],
  "sigmoid's gradient far out": [
    slope((x) => primitive('sigmoid', x)),
    [tensor([1000, -1000])],
    [0, 0],
  ],
  pow: [(x, y) => x.pow(y), [tensor([-2, -2, 0]), tensor([2, 3, 0])], [4, -8, 1]],
  isNaN: [(x) => x.isNaN(), [tensor([NaN, 1])], [1, 0]],
  'maximum of NaN': [(x) => x.maximum(0), [tensor([NaN, -1])], [NaN, 0]],
  'relu of NaN': [(x) => primitive('relu', x), [tensor([NaN, -1])], [NaN, 0]],
  'max of NaN': [(x) => x.max(), [tensor([1, NaN, 2])], NaN],
  'clip of NaN': [(x) => x.clip(0, 1), [tensor([NaN, 2])], [NaN, 1]],
  'padding with Infinity': [
    (x) => x.pad([[1, 0]], { value: Infinity }),
    [tensor([1])],
    [Infinity, 1],
  ],
  'a mask of -Infinity': [
    (x) => where(x.gt(0), NaN, -Infinity),
    [tensor([1, 0])],
    [NaN, -Infinity],
  ],
  'variance far from zero': [
    normalise,
    [tensor([40000, 40001, 40002, 40003])],
    [-1.34164, -0.44721, 0.44721, 1.34164],
  ],
  'f16 variance past its range': [normalise, [tensor([-795, 795], { dtype: 'f16' })], [-1, 1]],
  'i32 mod': [(x, y) => x.mod(y), [ints([-7, 7, 1]), ints([3, -3, 0])], [2, -2, 0]],
  'i32 floorDiv': [
    (x, y) => x.floorDiv(y),
    [ints([-7, 1, -(2 ** 31)]), ints([3, 0, -1])],
    [-3, 0, -(2 ** 31)],
  ],
  'i32 sum': [(x) => x.sum().sub(16777216), [ints([16777216, 1])], 1],
  'argMax of a tie': [(x) => x.argMax(), [tensor([3, 7, 7])], 1],
  'a sum of nine': [
    (...xs) => xs.reduce((a, x) => a.add(x)),
    Array.from({ length: 9 }, (_, i) => tensor([i])),
    [36],
  ],
  'a concat of 32': [
    (...xs) => concat(xs),
    Array.from({ length: 32 }, (_, i) => tensor([i])),
    [...Array(32).keys()],
  ],
  'an empty sum': [(x, y) => x.add(y), [zeros([2, 0]), zeros([2, 1])], [[], []]],
  "max-pool's gradient": [
    slope((x) => emit('maxPool', [x], (b, v) => b.op('maxPool', v, pooling))),
    [tensor([1, 5, 2])],
    [0, 2, 0],
  ],
  'the gradient of a masked sqrt': [
    slope((x) => where(x.gt(0), x.sqrt(), 0)),
    [tensor([-1, 4])],
    [NaN, 0.25],
  ],
  'its safe form': [
    slope((x) => where(x.gt(0), where(x.gt(0), x, 1).sqrt(), 0)),
    [tensor([-1, 4])],
    [0, 0.25],
  ],
  "clip's gradient on a bound": [slope((x) => x.clip(0, 1)), [tensor([-1, 0, 1, 2])], [0, 1, 1, 0]],
  "std's gradient at zero": [slope((x) => x.std()), [tensor([2, 2])], [0, 0]],
};

for (const device of devices) {
  const compile = (f) => trace(f).compile({ device });

  test(`numbers and gradients that have broken others, on ${device}`, async (t) => {
    const table = Object.values(rows);
    const run = await compile((all) => table.map(([f], i) => f(...all[i])));
    const results = await run(table.map(([, args]) => args));
    for (const [i, name] of Object.keys(rows).entries()) {
      await assertClose(t, results[i], table[i][2], 1e-5, name);
    }
  });

  test(`arguments may repeat, be returned and be assigned, on ${device}`, async (t) => {
    const run = await compile((x, y) => {
      const before = x.clone();
      x.assign(x.add(y));
      return [before, y, x, x.mul(y)];
    });
    const x = tensor([1, 2]);
    const first = await run(x, x);
    await run(x, x);
    const values = await Promise.all([...first, x].map((result) => result.array()));
    t.deepEqual(values, [
      [1, 2],
      [2, 4],
      [2, 4],
      [4, 16],
      [4, 8],
    ]);
  });

  if (device === 'reference') continue;

  test.serial(`long sums are right and repeat bit for bit, on ${device}`, async (t) => {
    const run = await compile((x) => [x.sum(), x.matmul(x)]);
    const x = full([1_000_000], 0.1);
    const [first, second] = [await run(x), await run(x)];
    await assertClose(t, first[0], 100_000, 1e-4);
    await assertClose(t, first[1], 10_000, 1e-4);
    for (const i of [0, 1]) t.is(await first[i].item(), await second[i].item());
  });

  test.serial(`an op on 20 million values computes each, on ${device}`, async (t) => {
    const run = await compile((x) => arange(20_000_000, 'i32').add(x));
    using result = await run(ints(1));
    t.is(
      (await result.data()).findIndex((value, i) => value !== i + 1),
      -1,
    );
  });
}
