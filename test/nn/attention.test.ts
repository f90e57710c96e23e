import test from 'ava';
import { attention, KvCache, rotary, softmax } from '../../nn/index.ts';
import { exportOnnx, importOnnx, verifyOnnx } from '../../onnx/index.ts';
import { loadProgram } from '../../runtime/index.ts';
import {
  arange,
  concat,
  full,
  grad,
  jvp,
  ones,
  rand,
  randn,
  seed,
  spec,
  stack,
  tensor,
  trace,
  treeLeaves,
  vmap,
  where,
  zeros,
} from '../../tracer/index.ts';
import { assertClose, devices, prepareDevices } from '../support/devices.ts';
import { checkAtLengths, withGradient } from '../support/named.ts';

await prepareDevices();
console.warn = () => {};
seed(0);

/** From the definition, in f64 and with none of the library's attention. */
function plainly(q, k, v, { mask, keyMask, causal, offset = 0, window = 1e9 } = {}) {
  const heads = arange(q.shape[1], 'i32').floorDiv(q.shape[1] / k.shape[1]);
  const [keys, values] = [k, v].map((x) => x.take(heads, 1).cast('f64'));
  const start = typeof offset === 'number' ? offset : offset.reshape([-1, 1, 1, 1]);
  const lead = arange(k.shape[2], 'i32').sub(arange(q.shape[2], 'i32').unsqueeze(1).add(start));
  let seen = lead
    .abs()
    .lt(window)
    .and(lead.le(causal ? 0 : 1e9));
  if (keyMask) seen = seen.and(keyMask.reshape([-1, 1, 1, k.shape[2]]));
  if (mask?.dtype === 'bool') seen = seen.and(mask);
  let scores = q.cast('f64').matmul(keys.moveAxis(2, 3)).div(Math.sqrt(q.shape[3]));
  if (mask?.dtype === 'f32') scores = scores.add(mask);
  const weights = where(seen, scores.exp(), 0);
  return weights
    .div(weights.sum(-1, { keepDims: true }).maximum(1e-100))
    .matmul(values)
    .cast('f32');
}

/** Batch, heads, heads of the keys, queries, keys, size and size of the values; and the options. */
const cases = {
  'one of everything': [[1, 1, 1, 1, 1, 1, 1], () => ({})],
  'odd sizes': [[2, 3, 3, 37, 70, 19, 5], () => ({ mask: randn([3, 1, 70]) })],
  'several blocks, causal': [[1, 2, 2, 300, 300, 16, 16], () => ({ causal: true })],
  'grouped heads in a window': [
    [1, 4, 2, 150, 290, 8, 40],
    () => ({ causal: true, window: 33, offset: 140 }),
  ],
  'a window on both sides': [
    [1, 1, 1, 140, 140, 4, 4],
    () => ({ window: 3, mask: rand([140, 140]).gt(0.6) }),
  ],
  'one query among many keys': [
    [2, 6, 2, 1, 700, 20, 20],
    () => ({ causal: true, offset: tensor([650, 2], 'i32'), keyMask: rand([2, 700]).gt(0.3) }),
  ],
  'queries that see nothing': [
    [1, 2, 1, 3, 300, 8, 8],
    () => ({ causal: true, offset: tensor(-2, 'i32') }),
  ],
};

async function assertAllClose(t, actual, expected, tolerance = 2e-4) {
  const wanted = treeLeaves(expected);
  for (const [i, leaf] of treeLeaves(actual).entries())
    await assertClose(t, leaf, wanted[i], tolerance, `result ${i}:`);
}

for (const [
  name,
  [[n, heads, shared, queries, keys, size, valueSize], makeOptions],
] of Object.entries(cases)) {
  const options = makeOptions();
  const inputs = [
    [heads, queries, size],
    [shared, keys, size],
    [shared, keys, valueSize],
  ].map((shape) => randn([n, ...shape]));
  let expected;
  for (const device of devices) {
    test.serial(`${name}: forward and backward, on ${device}`, async (t) => {
      const run = async (f, on) =>
        (await trace(withGradient((q, k, v) => f(q, k, v, options))).compile({ device: on }))(
          ...inputs,
        );
      await assertAllClose(
        t,
        await run(attention, device),
        (expected ??= await run(plainly, 'wasm')),
      );
    });
  }

  test.serial(`${name}: exports to ONNX`, async (t) => {
    const traced = trace((q, k, v) => attention(q, k, v, options), ...inputs);
    await t.notThrowsAsync(verifyOnnx(traced, await exportOnnx(traced), { inputs }));
  });
}

/** As exporters write it. */
function writtenOut(q, k, v, mask) {
  const scores = q.matmul(k.moveAxis(2, 3)).div(3);
  return softmax(mask.dtype === 'bool' ? where(mask, -1e9, scores) : scores.add(mask)).matmul(v);
}

for (const device of devices.filter((each) => each !== 'reference')) {
  test.serial(`one program serves one query and many, on ${device}`, async (t) => {
    const f = withGradient((q, k, offset) =>
      attention(q, k, k, { causal: true, offset: offset.mul(70), window: 200 }),
    );
    const lengths = [
      [1, 1],
      [1, 300],
      [3, 17],
      [9, 64],
      [33, 65],
      [130, 270],
    ].map(([q, k]) => ({ q, k }));
    await checkAtLengths(
      t,
      f,
      [spec([1, 2, 'q', 4]), spec([1, 1, 'k', 4]), spec([], 'i32')],
      lengths,
      { device, tolerance: 2e-3 },
    );
  });

  test.serial(
    `attention that is written out is recognised, with its masked rows, on ${device}`,
    async (t) => {
      const [q, k, v] = [0, 1, 2].map(() => randn([1, 2, 400, 4]));
      const hidden = rand([400, 400]).gt(0.5).set([7], true);
      for (const mask of [
        hidden,
        where(hidden, -3.4e38, zeros([])),
        where(hidden, -Infinity, zeros([])),
      ]) {
        const f = withGradient((q, k, v) => writtenOut(q, k, v, mask));
        const program = await trace(f).compile({ device });
        // A softmax that is also a result is left as it is.
        const unrecognised = withGradient((q, k, v) => {
          const scores = q.matmul(k.moveAxis(2, 3)).div(3);
          return softmax(mask.dtype === 'bool' ? where(mask, -1e9, scores) : scores.add(mask))
            .mul(ones([400]))
            .matmul(v);
        });
        await assertAllClose(
          t,
          await program(q, k, v),
          await (
            await trace(unrecognised).compile({ device: 'wasm' })
          )(q, k, v),
        );
        t.true(program.stats.arenaBytes < 4 * 2 * 400 * 400, `${program.stats.arenaBytes} bytes`);
      }
    },
  );

  test.serial(`a NaN reaches the queries that see it, on ${device}`, async (t) => {
    const program = await trace((q, k) =>
      attention(q, k, ones(k.shape), { causal: true }).isNaN().any(-1).sum(),
    ).compile({ device });
    const [x, bad] = [randn([1, 1, 200, 4]), randn([1, 1, 200, 4]).set([150], NaN, 2)];
    t.deepEqual(
      [await (await program(bad, x)).item(), await (await program(x, bad)).item()],
      [1, 50],
    );
  });

  test.serial(
    `a hidden value that is not finite gives NaN in its column, on ${device}`,
    async (t) => {
      const x = randn([1, 1, 200, 4]);
      const v = x.set([150], tensor([NaN, Infinity, 1, 1]), 2);
      for (const [options, expected] of [
        [{ causal: true }, [200, 150, 0, 0]],
        [{ window: 5 }, [200, 191, 0, 0]],
      ]) {
        const count = await trace((q, v) =>
          attention(q, q, v, options).isNaN().sum([0, 1, 2]),
        ).compile({ device });
        t.deepEqual([...(await (await count(x.mul(0.1), v)).data())], expected);
      }
    },
  );

  test.serial(
    `a cache gives what the whole sequence does, in place, until it is full, on ${device}`,
    async (t) => {
      const [q, k, v] = [4, 2, 2].map((heads) => randn([1, heads, 300, 8]));
      const whole = attention(rotary(q, arange(300)), rotary(k, arange(300)), v, { causal: true });
      const cache = new KvCache([1, 2, 300, 8]);
      const step = (q, k, v) => {
        const positions = cache.positions(q.shape[2]);
        return cache.attend(rotary(q, positions), rotary(k, positions), v);
      };
      const program = await trace(
        step,
        ...[4, 2, 2].map((heads) => spec([1, heads, 't', 8])),
      ).compile({ device });
      const feed = (run, start, stop) =>
        run(...[q, k, v].map((x) => x.slice(null, null, [start, stop])));
      const parts = [];
      for (const range of [
        [0, 1],
        [1, 280],
        [280, 283],
        [283, 284],
      ])
        parts.push(await feed(program, ...range));
      t.true(program.stats.arenaBytes < 4 * cache.keys.size, `${program.stats.arenaBytes} bytes`);
      await t.throwsAsync(feed(program, 0, 17), {
        name: 'RangeError',
        message: /KvCache is full.*300 tokens/,
      });
      const loaded = await loadProgram(await program.serialize());
      await t.throwsAsync(feed(loaded, 0, 17), { message: /KvCache is full/ });
      loaded.dispose();
      parts.push(await feed(program, 284, 299), feed(step, 299, 300));
      await assertClose(t, concat(parts, 2), whole, 2e-4);
      await t.throwsAsync(async () => feed(step, 0, 1).data(), { message: /KvCache is full/ });
      cache.reset();
      await assertClose(t, await feed(program, 0, 2), whole.slice(null, null, [0, 2]), 2e-4);
    },
  );
}

test.serial('it nests with the transforms, and a float mask has a gradient', async (t) => {
  const [q, k, bias] = [randn([1, 2, 9, 4]), randn([1, 1, 11, 4]), randn([9, 11])];
  const derived = (f) => {
    const loss = (x, mask = bias, offset = 1) =>
      f(x, k, k, { causal: true, offset, mask }).sin().sum();
    return [
      grad((mask) => loss(q, mask))(bias),
      jvp(loss, q, q.cos()),
      grad((x) => grad(loss)(x).square().sum())(q),
      jvp(grad(loss), q, q.cos()),
      vmap((x, offset) => grad(loss)(x, bias, offset))(stack([q, q.neg()]), tensor([0, 3], 'i32')),
      grad((xs) => vmap((x) => loss(x))(xs).sum())(stack([q, q.neg()])),
    ];
  };
  await assertAllClose(t, derived(attention), derived(plainly));
});

test.serial('an ONNX file of attention is fused again', async (t) => {
  const specs = [0, 1, 2].map(() => spec([1, 2, 't', 4]));
  const model = await importOnnx(
    await exportOnnx(trace((q, k, v) => writtenOut(q, k, v, zeros([q.shape[2]])), ...specs)),
  );
  t.regex((await trace(model, ...specs).compile({ device: 'wasm' })).source(), /attention/);
});

test('rotary turns each pair of halves by its position', async (t) => {
  const x = tensor([1, 2, 3, 4]).broadcastTo([2, 1, 1, 4]);
  const [c, s, d, e] = [Math.cos(3), Math.sin(3), Math.cos(0.3), Math.sin(0.3)];
  const expected = [1, 2, 3, 4, c - 3 * s, 2 * d - 4 * e, 3 * c + s, 4 * d + 2 * e];
  await assertClose(t, rotary(x, tensor([[0], [3]], 'i32'), { base: 100 }).reshape([8]), expected);
});

test('what does not fit is refused', (t) => {
  const [q, k] = [ones([2, 4, 3, 8]), ones([2, 2, 5, 8])];
  const refused = (f, message) => t.throws(f, { message });
  refused(() => attention(q, ones([2, 3, 5, 8]), ones([2, 3, 5, 8])), /fewer heads/);
  refused(() => attention(q, k, k, { keyMask: ones([2, 5]) }), /bools or integers/);
  refused(() => attention(q, k, k, { offset: full([], 1) }), /offset is a whole number/);
  refused(() => attention(q, k, k, { window: 0 }), /window/);
  refused(() => rotary(q, arange(4)), /positions/);
  refused(() => new KvCache([2, 2, 9, 8]).attend(q, k, k), /a key and a value for each query/);
});
