import test from 'ava';
import { loadProgram } from '../../runtime/index.ts';
import {
  arange,
  concat,
  cond,
  dim,
  einsum,
  eye,
  full,
  grad,
  jacobian,
  linspace,
  ones,
  onesLike,
  permutation,
  rand,
  randInt,
  randn,
  remat,
  scan,
  spec,
  tensor,
  trace,
  vmap,
  where,
  zeros,
} from '../../tracer/index.ts';
import { assertClose, devices, prepareDevices } from '../support/devices.ts';
import { checkAtLengths, sample, withGradient } from '../support/named.ts';
import { warningsDuring } from '../support/warnings.ts';

await prepareDevices();

const wasm = { device: 'wasm' };
const sequences = [spec(['n', 't', 4])];
const lengths = [
  [1, 1],
  [2, 3],
  [5, 8],
  [3, 17],
].map(([n, t]) => ({ n, t }));
const table = sample([32, 4]);

const usesOfSizes = {
  reshape: (x, n, t) =>
    x
      .reshape([n, t, 2, -1])
      .transpose([0, 2, 1, 3])
      .reshape([dim.mul(n, 2), -1]),
  making: (x, n, t) => [
    arange(t, 'i32'),
    arange(2, dim.add(t, 5), 3),
    arange(t, 0, -2),
    zeros([n, 8]),
    full([t], n),
    eye(t, n),
    linspace(0, 1, t),
    tensor(t),
    tensor([n, t, 7], 'i32'),
    onesLike(x),
  ],
  scalars: (x, n, t) => [
    x.div(t),
    x.cast('f16').mul(n),
    x.cast('i32').add(dim.floorDiv(t, 2)),
    where(tensor(t).gt(2), x, n),
    x.clip(0, n),
    x.clone().assign(t),
  ],
  slices: (x, n, t) => [
    x.slice(null, [1]),
    x.slice(null, [0, -1]),
    x.slice(null, -1),
    x.slice(dim.sub(n, 1), [null, null, -2]),
    x.slice(null, [dim.sub(t, 3), 6]),
    x.slice(null, [-2, null, 2]),
    x.add(table.slice([0, t])),
    x.sliceAt(dim.floorDiv(t, 2), dim.min(t, 2), 1),
    x.take(dim.sub(t, 1), 1),
  ],
  joining: (x, n, t) => [
    concat([x.slice(null, [0, 1]), x.slice(null, [1])], 1).add(x),
    x.split([dim.floorDiv(t, 2), dim.sub(t, dim.floorDiv(t, 2))], 1),
    x.tile([1, n, 1]),
    x.pad([
      [0, 0],
      [0, dim.sub(dim.max(t, 6), t)],
      [0, 0],
    ]),
    x.slice(0).tril(dim.sub(n, 2)),
  ],
  padding: (x) =>
    ['edge', 'reflect', 'symmetric', 'wrap'].map((mode) =>
      x.pad(
        [
          [1, 0],
          [4, 3],
          [0, 0],
        ],
        { mode },
      ),
    ),
  statistics: (x) => [
    x.mean([0, 1]),
    x.variance(1, { ddof: 1 }),
    x.logSumExp(1),
    x.argMax(),
    x.sort(1, { descending: true }),
  ],
  draws: (x, n, t) => [rand(x.shape), randn([t, n]), randInt(0, t, [n]), permutation(t)],
  einsum: (x) => einsum('nii->ni', einsum('nic,njc->nij', x, x)),
  scan: withGradient(
    (x) =>
      scan(
        (h, step) => [h.mul(0.5).add(step).tanh(), h],
        zeros([x.shape[0], 4]),
        x.moveAxis(1, 0),
        { reverse: true },
      )[1],
  ),
  vmap: withGradient((x) => vmap((rows) => rows.matmul(rows.transpose()).mean(0).add(rand([])))(x)),
  remat: withGradient((x) => remat((y) => y.cumSum(1).sin())(x)),
  cond: withGradient((x) =>
    cond(
      tensor(x.shape[1]).gt(4),
      () => x.flip([1]),
      () => x.square(),
    ),
  ),
  'gradients of slices and products': withGradient((x) =>
    concat(
      [x.slice(null, [1, null, 2]), x.slice(null, [-2, null, -3]), x.prod(1, { keepDims: true })],
      1,
    ),
  ),
  jacobian: (x) => jacobian((row) => row.cumSum(0).square())(x.slice(0, null, 0)),
};

for (const [name, f] of Object.entries(usesOfSizes)) {
  test.serial(`sizes go into ${name}`, async (t) => {
    await checkAtLengths(t, (x) => (f.length === 3 ? f(x, ...x.shape) : f(x)), sequences, lengths);
  });
}

for (const device of devices) {
  test.serial(`${device}: an axis may be empty, or far longer than usual`, async (t) => {
    const f = (x, y) => [
      concat([x, y]).sum(0),
      x.transpose().matmul(x),
      x.max(0),
      y.take([0, 5]),
      x.take([0]),
      x.pad([
        [1, 1],
        [0, 0],
      ]),
    ];
    const specs = [spec([dim('n', { min: 0 }), 4]), spec([2, 4])];
    await checkAtLengths(
      t,
      f,
      specs,
      [0, 1, 9001, 0].map((n) => ({ n })),
      { device },
    );
  });

  test.serial(
    `${device}: one program is stored for all lengths, and profiled at the call's`,
    async (t) => {
      const f = await trace(
        (x) => x.matmul(table.transpose()).sum(1),
        spec(['n', dim('t', { max: 9 }), 4]),
      ).compile({ device });
      const { log } = console;
      console.log = () => {};
      const { kernels } = await f.profile(sample([2, 3, 4])).finally(() => (console.log = log));
      t.is(kernels.length, f.stats.kernels);
      if (device === 'reference') return;
      const loaded = await loadProgram(await f.serialize());
      t.deepEqual(loaded.inputs, [{ dtype: 'f32', shape: ['n', 't', 4] }]);
      for (const x of [sample([1, 1, 4]), sample([7, 9, 4])]) {
        for (const y of [await loaded(x), await loaded(await x.array())]) {
          await assertClose(t, tensor(await y.data(), { shape: y.shape }), await f(x));
        }
      }
      await t.throwsAsync(loaded(sample([1, 10, 4])), {
        message: /'t' has length 10, but its max is 9/,
      });
      await t.throwsAsync(loaded(new Float32Array(24)), {
        message: /does not tell the length of 'n'/,
      });
      loaded.dispose();
    },
  );
}

test.serial('a long named row is summed as well as a fixed one', async (t) => {
  const f = await trace((x) => [x.mean(1), x.mean()], spec(['n', 't'])).compile(wasm);
  for (const mean of await f(full([1, 3_000_000], 0.1)))
    await assertClose(t, mean.reshape([]), 0.1, 2e-5);
});

test.serial('a size in the result is a number', async (t) => {
  const f = await trace((x) => ({ y: x.neg(), shape: x.shape }), spec(['n', 2])).compile(wasm);
  t.deepEqual(
    [(await f(zeros([3, 2]))).shape, (await f(zeros([5, 2]))).shape],
    [
      [3, 2],
      [5, 2],
    ],
  );
});

test.serial('lengths that do not fit are refused before anything changes', async (t) => {
  const calls = zeros([]);
  const step = (x, y) => (calls.assign(calls.add(1)), x.add(y.slice([1])).reshape([-1, 2]));
  const n = dim('n', { min: 2, max: 8 });
  const f = await trace(step, spec(['n']), spec([dim.add(n, 1)])).compile(wasm);
  const refuses = (x, y, message) =>
    t.throwsAsync(f(zeros(x), zeros(y)), { name: 'ShapeError', message });
  await refuses([10], [11], /'n' has length 10, but its max is 8/);
  await refuses([1], [2], /'n' has length 1, but its min is 2/);
  await refuses([4], [4], /With n = 4, axis 0 of argument 1 must have length 5, not 4/);
  await refuses(
    [3],
    [4],
    /With n = 3: reshape: .* do not fill shape \[-1,2\]\.\nAt .*named-axes\.test\.ts:\d+/,
  );
  await refuses([4, 1], [5], /Argument 0 is f32\[4,1\], but its spec is f32\[n\]/);
  const g = await trace((x, y) => x.add(y), spec(['n']), spec(['n'])).compile(wasm);
  await t.throwsAsync(g(zeros([2]), zeros([1])), {
    message: /'n' has two lengths: 2 on axis 0 of argument 0, and 1/,
  });
  t.is(await calls.item(), 0);
  t.deepEqual((await f(zeros([4]), zeros([5]))).shape, [2, 2]);
});

test("arithmetic on a stand-in is an error, with the user's line and the way to write it", (t) => {
  const misuses = [
    (n) => n * 2,
    (n) => n + 1,
    (n) => n > 1,
    (n) => Math.sqrt(n),
    // eslint-disable-next-line eqeqeq -- Loose equality converts, so it is caught.
    (n) => n == 1,
    (n) => Array.from({ length: n }),
  ];
  for (const misuse of misuses) {
    t.throws(() => trace((x) => (misuse(x.shape[0]), x), spec(['n'])), {
      name: 'TraceError',
      message: /n is the length of a named axis.*dim\.mul.*\nAt .*named-axes\.test\.ts:\d+/s,
    });
  }
});

test('a test that JavaScript hides is found by tracing at fixed lengths', (t) => {
  const hidden = [
    (x) => (x.shape[0] === 1 ? x : x.neg()),
    (x) => x.mul(x.shape[0] === 1 ? 2 : 3),
    (x) => [x.sin(), x.cos()][x.shape[0] === x.shape[1] ? 0 : 1],
    (x) => x.mul(typeof x.shape[0] === 'number' ? 1 : 2),
    (x) => x.squeeze(),
    (x) => grad((y) => (y.shape[1] === 1 ? y.sum() : y.mean()))(x),
  ];
  for (const f of hidden)
    t.throws(() => trace(f, spec(['n', 'm'])), {
      name: 'TraceError',
      message: /With n = 1, m = 1, the function .*n === 1/,
    });
  t.notThrows(() => trace(hidden[0], spec([dim('n', { min: 2 })])));
});

test('bad names, bounds and uses are refused', (t) => {
  t.throws(() => dim(''), { message: /takes a name/ });
  t.throws(() => dim('n', { min: 3, max: 2 }), { message: /0 ≤ min ≤ max/ });
  t.throws(() => dim.mul(dim('n'), 0.5), { message: /whole numbers/ });
  t.throws(() => zeros([dim('n')]), { message: /only inside a traced function/ });
  t.throws(() => trace((x) => x, spec([dim.mul(dim('n'), 2)])), {
    message: /No spec has an axis that is just 'n'/,
  });
  t.throws(() => trace((x) => x.div(dim('m')), spec(['n'])), {
    message: /m is not the length of any input/,
  });
  t.throws(() => trace((x, y) => x.add(y), spec(['n']), spec(['m'])), {
    message: /matches only one of the same name/,
  });
  t.deepEqual([dim.add(1, 2, 3), dim.floorDiv(-7, 2), dim.max(2, 5)], [6, -4, 5]);
});

test.serial('a name is text, whatever it holds', async (t) => {
  const name = '"*/ } </script>\n';
  await checkAtLengths(t, (x) => x.cumSum(0).div(x.shape[0]), [spec([name])], [{ [name]: 3 }], {
    device: devices.at(-2) ?? devices[0],
  });
  t.notRegex(await trace((x) => x.neg(), spec([name])).toHtml(wasm), /<\/script>/);
});

test.serial('warm compiles without calling, and what does not fit still runs', async (t) => {
  const calls = zeros([]);
  const f = await trace(
    ({ x }, scale) => (calls.assign(calls.add(1)), x.mean(0).mul(scale)),
  ).compile(wasm);
  await f.warm({ x: spec([dim('n', { max: 8 }), 2]) }, 3);
  await f.warm({ x: ones([1, 5]) }, 3);
  t.deepEqual([f.stats.traces, await calls.item()], [2, 0]);
  for (const shape of [
    [1, 2],
    [8, 2],
    [1, 5],
  ])
    await assertClose(t, await f({ x: ones(shape) }, 3), full([shape[1]], 3));
  t.is(f.stats.traces, 2);
  await assertClose(t, await f({ x: ones([9, 2]) }, 3), [3, 3]);
  t.is(f.stats.traces, 3);
});

test.serial('the warning about recompiling shows specs that end it', async (t) => {
  const model = (ids, { mask }) => ids.mul(mask);
  const f = await trace(model).compile(wasm);
  const [warning] = await warningsDuring(async () => {
    for (let n = 1; n <= 10; n++) await f(ones([2, n], 'i32'), { mask: ones([n]) });
  });
  t.true(
    warning.includes("trace(f, spec([2, 'length'], 'i32'), { mask: spec(['length']) })"),
    warning,
  );
});
