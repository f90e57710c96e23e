import test from 'ava';
import { exportOnnx, verifyOnnx } from '../../onnx/index.ts';
import { loadProgram } from '../../runtime/index.ts';
import {
  categorical,
  cond,
  grad,
  jvp,
  rand,
  Rng,
  seed,
  spec,
  tensor,
  trace,
  vmap,
  where,
  whileLoop,
  zeros,
} from '../../tracer/index.ts';
import { assertClose, devices, prepareDevices } from '../support/devices.ts';

await prepareDevices();

/** Multiplies by `w` until past 100: x·wⁿ. */
const grow = (x, w, options) =>
  whileLoop(
    (y) => y.lt(100),
    (y) => y.mul(w),
    x,
    options,
  );

const collatz = (start) =>
  whileLoop(
    ({ n }) => n.ne(1),
    ({ n, turns, seen }) => ({
      n: where(n.mod(2).eq(0), n.floorDiv(2), n.mul(3).add(1)),
      turns: turns.add(1),
      seen: seen.set(turns, n),
    }),
    { n: start, turns: zeros([], 'i32'), seen: zeros([120], 'i32') },
  );

for (const device of devices) {
  const compile = (f, ...specs) => trace(f, ...specs).compile({ device });

  test.serial(`a loop takes as many turns as its data needs, on ${device}`, async (t) => {
    const run = await compile(collatz);
    for (const [start, turns, sum] of [
      [1, 0, 0],
      [6, 8, 54],
      [27, 111, 101_439],
    ]) {
      const end = await run(tensor(start, 'i32'));
      t.deepEqual([await end.turns.item(), await end.seen.sum().item()], [turns, sum]);
    }
    const batched = await (await compile(vmap(collatz)))(tensor([6, 1, 27], 'i32'));
    t.deepEqual(await batched.turns.array(), [8, 0, 111]);
  });

  test.serial(`its derivatives follow the turns taken, on ${device}`, async (t) => {
    const bounded = ([x, w]) => grow(x, w, { maxTurns: 1e6 });
    const run = await compile((x, w) => [
      jvp(([a, b]) => grow(a, b), [x, w], [tensor(0), tensor(1)])[1],
      ...grad(bounded)([x, w]),
      grad((b) => grad((c) => grow(x, c, { maxTurns: 9 }))(b))(w),
      grow(x, w, { maxTurns: 2 }),
    ]);
    const at = async (x, w) => Promise.all((await run(tensor(x), tensor(w))).map((y) => y.item()));
    t.deepEqual(await at(2, 3), [216, 81, 216, 216, 18]);
    t.deepEqual(await at(200, 3), [0, 1, 0, 0, 200]);
    const each = await compile((xs) => [
      vmap(grad((x) => grow(x, 3, { maxTurns: 9 })))(xs),
      grad((all) => vmap((x) => grow(x, 3, { maxTurns: 9 }))(all).sum())(xs),
    ]);
    for (const slopes of await each(tensor([2, 200, 50])))
      t.deepEqual(await slopes.array(), [81, 1, 3]);
  });

  test.serial(`a loop that is not reached does not run, on ${device}`, async (t) => {
    const countDown = (n) =>
      whileLoop(
        (i) => i.ne(0),
        (i) => i.sub(1),
        n,
      );
    const run = await compile((x) => [
      cond(
        x.ge(0),
        () => countDown(x),
        () => x,
      ),
      whileLoop(
        (n) => n.lt(0),
        (n) => countDown(n.neg().sub(1)).add(n).add(1),
        x,
      ),
    ]);
    t.deepEqual(await Promise.all((await run(tensor(-3))).map((y) => y.item())), [-3, 0]);
  });

  test.serial(`it carries state and named axes, on ${device}`, async (t) => {
    const halve = (x) =>
      whileLoop(
        (y) => y.max().gt(1),
        (y) => y.mul(0.5).add(rand([]).mul(0)),
        x,
      );
    const run = await compile(halve, spec(['n']));
    seed(3);
    t.deepEqual(await (await run(tensor([8, 2, 1]))).array(), [1, 0.25, 0.125]);
    const rng = new Rng(3);
    t.is(await rand([]).item(), await [0, 1, 2, 3].map(() => rng.rand([]))[3].item());
    if (device === 'reference') return;
    const loaded = await loadProgram(await run.serialize());
    t.deepEqual([...(await (await loaded([4096, 4])).data())], [1, 2 ** -10]);
    loaded.dispose();
  });

  test.serial(`set gives a place to the last index that names it, on ${device}`, async (t) => {
    const f = ([x, values]) => x.set([2, 0, -1, 9, -9], values);
    const run = await compile((...inputs) => [
      f(inputs),
      ...grad((both) =>
        f(both)
          .mul(tensor([1, 2, 3]))
          .sum(),
      )(inputs),
    ]);
    const results = await run(tensor([7, 8, 9]), tensor([1, 2, 3, 4, 5]));
    t.deepEqual(await Promise.all(results.map((y) => y.array())), [
      [2, 8, 3],
      [0, 2, 0],
      [0, 1, 3, 0, 0],
    ]);
  });

  test.serial(`categorical draws by the softmax, on ${device}`, async (t) => {
    const logits = tensor([0.1, 0, 0.6, 0.3]).log().add(50).broadcastTo([20_000, 4]);
    const draws = await (await compile(categorical))(logits);
    const shares = draws
      .unsqueeze(1)
      .eq(tensor([0, 1, 2, 3], 'i32'))
      .mean(0);
    await assertClose(t, shares, [0.1, 0, 0.6, 0.3], 0.015);
    t.is((await shares.array())[1], 0);
  });

  if (device === 'reference') continue;
  test.serial(`a slice of state is written in place, on ${device}`, async (t) => {
    const state = zeros([1000, 64]);
    const write = await compile(
      (at, rows) => void state.assign(state.setSlice(at, rows).set([0], 5)),
    );
    await write(tensor(999, 'i32'), rand([2, 64]).add(1));
    t.deepEqual(
      [await state.gt(0).sum().item(), await state.slice([998, 1000]).gt(0).all().item()].map(
        Number,
      ),
      [192, 1],
    );
    t.true(write.stats.arenaBytes < 4096);
  });
}

test.serial('loops and updates export to ONNX', async (t) => {
  const traced = trace(collatz, spec([], 'i32'));
  const file = await exportOnnx(traced);
  for (const start of [1, 27])
    await t.notThrowsAsync(verifyOnnx(traced, file, { inputs: [tensor(start, 'i32')] }));
});

test('misuse is explained', (t) => {
  t.throws(() => grad((x) => grow(x, 3))(tensor(1)), { message: /Pass \{ maxTurns \}/ });
  t.throws(
    () =>
      whileLoop(
        () => true,
        (x) => x,
        1,
      ),
    { message: /one bool as a tensor/ },
  );
  t.throws(
    () =>
      whileLoop(
        (x) => x.lt(1),
        (x) => x.reshape([1]),
        0,
      ),
    { message: /whileLoop: the new carry is f32\[1\]/ },
  );
  t.throws(() => grow(1, 2, { maxTurns: -1 }), { message: /maxTurns/ });
  t.throws(() => categorical(tensor([1, 2], 'i32')), { message: /takes floats/ });
});
