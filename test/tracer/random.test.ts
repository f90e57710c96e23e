import test from 'ava';
import {
  arange,
  concat,
  cond,
  rand,
  randn,
  remat,
  Rng,
  scan,
  seed,
  tensor,
  trace,
  valueAndGrad,
  vmap,
  zeros,
  randInt,
  permutation,
} from '../../tracer/index.ts';
import { drawSeed } from '../../tracer/internal.ts';
import { assertClose, devices, prepareDevices } from '../support/devices.ts';

test.before(prepareDevices);

const draws = () => [rand([2, 3]), rand([5], 'f16'), randInt(-5, 2 ** 31, [4]), permutation(6)];

for (const device of devices) {
  test.serial(
    `${device} draws the bits that ops outside trace do, anew at each call`,
    async (t) => {
      const read = (tensors) => Promise.all(tensors.map((x) => x.array()));
      const run = await trace(draws).compile({ device });
      seed(7);
      const expected = [await read(draws()), await read(draws())];
      t.notDeepEqual(expected[0], expected[1]);
      seed(7);
      t.deepEqual([await read(await run()), await read(await run())], expected);
    },
  );
}

test.serial('each step of a scan and each member of a vmap draws its own numbers', async (t) => {
  seed(0);
  const [, steps] = scan((c) => [c, rand([])], 0, null, { length: 4 });
  const members = vmap(() => vmap(() => rand([]))(zeros([2])))(zeros([2]));
  t.is(new Set([...(await steps.data()), ...(await members.data())]).size, 8);
  const [value, mask] = valueAndGrad(remat((x) => x.mul(rand([])).square()))(tensor(1));
  await assertClose(t, mask, value.mul(2));
});

test.serial('members of a vmap may draw in one branch, and later draws are new', async (t) => {
  const draw = vmap((x) =>
    cond(
      x.gt(0),
      () => rand([]),
      () => x,
    ),
  );
  const x = tensor([1, -1, 1]);
  const values = await concat([draw(x), draw(x)]).array();
  t.deepEqual([values[1], values[4]], [-1, -1]);
  t.is(new Set(values).size, 5);
});

test.serial('draws have their distributions', async (t) => {
  seed(3);
  const n = 50_000;
  const distance = async (x, quantile) =>
    (await x.data())
      .sort()
      .reduce((most, value, i) => Math.max(most, Math.abs(quantile(value) - i / n)), 0);
  // The Kolmogorov-Smirnov bound that a true sample passes 999 times in 1,000.
  const bound = 1.95 / Math.sqrt(n);
  t.true((await distance(rand([n]), (u) => u)) < bound);
  t.true((await distance(randn([n]).div(Math.SQRT2).erf(), (e) => (e + 1) / 2)) < bound);
  t.true(
    (await distance(randInt(-(2 ** 31), 2 ** 30, [n]), (k) => (k + 2 ** 31) / (3 * 2 ** 30))) <
      bound,
  );
  t.deepEqual([...new Set(await randInt(-1, 2, [100]).data())].sort(), [-1, 0, 1]);
  t.true(
    Math.abs(
      await randn([n])
        .mul(randn([n]))
        .mean()
        .item(),
    ) <
      4 / Math.sqrt(n),
  );
  t.true((await rand([n], 'f16').max().item()) < 1);
  const order = await permutation(100).data();
  t.notDeepEqual(order, order.toSorted());
  t.deepEqual(order.toSorted(), await arange(100, 'i32').data());
});

test('an Rng and its clone draw alike, and apart from each other', async (t) => {
  const rng = new Rng(5);
  rng.rand([1]);
  const clone = rng.clone();
  t.deepEqual(await rng.rand([3]).array(), await clone.rand([3]).array());
  t.is(drawSeed(rng), drawSeed(clone));
  t.not(drawSeed(rng), drawSeed(rng));
  t.not(await new Rng(5).rand().item(), await new Rng(2 ** 32 + 5).rand().item());
  t.throws(() => new Rng(0.5), { message: /whole number/ });
});
