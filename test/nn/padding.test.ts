import test from 'ava';
import * as nn from '../../nn/index.ts';
import {
  full,
  grad,
  randn,
  seed,
  spec,
  tensor,
  trace,
  valueAndGrad,
  zeros,
} from '../../tracer/index.ts';

seed(0);
const ints = (values) => tensor(values, { dtype: 'i32' });

test('a batch with every label ignored gives 0 and zero gradients, whatever it predicts', async (t) => {
  for (const loss of [nn.crossEntropy, nn.logitCrossEntropy]) {
    for (const extra of [{}, { weight: [1, 2, 3], smoothing: 0.1 }]) {
      const [value, slope] = valueAndGrad((z) =>
        loss(z, ints([-100, -100]), { ignoreIndex: -100, ...extra }),
      )(full([2, 3], NaN));
      t.is(await value.item(), 0);
      t.true(Boolean(await slope.eq(0).all().item()));
    }
  }
  t.is(
    await nn
      .logitCrossEntropy(zeros([2, 3]), ints([-100, 3]), { ignoreIndex: -100, weight: [1, 2, 3] })
      .item(),
    NaN,
  );
  t.throws(() => nn.logitCrossEntropy(zeros([2, 3]), ints([0, 1]), { weight: [1, 2] }), {
    message: /each of the 3 classes/,
  });
});

test.serial('a cross-entropy keeps no array of the size of the logits', async (t) => {
  const loss = (z, y) => nn.logitCrossEntropy(z, y, { ignoreIndex: -100, smoothing: 0.1 });
  const step = await trace(valueAndGrad(loss), spec([32, 50_000]), spec([32], 'i32')).compile({
    device: 'wasm',
  });
  t.true(step.stats.arenaBytes < 32 * 50_000, `${step.stats.arenaBytes} bytes`);
});

test.serial('the gradient of the logits takes their place', async (t) => {
  const [head, x, y] = [new nn.Dense(4, 50_000), randn([96, 4]), ints(Array(96).fill(7))];
  const slopes = grad((m) => nn.logitCrossEntropy(m.forward(x), y, { ignoreIndex: -100 }));

  const whole = await trace(() => slopes(head)).compile({ device: 'wasm' });
  const wanted = nn.softmax(head.forward(x)).sub(nn.oneHot(y, 50_000)).mean(0);
  t.true((await (await whole()).bias.sub(wanted).abs().max().item()) < 1e-5);
  t.true(whole.stats.arenaBytes < 1.1 * 4 * 96 * 50_000, `${whole.stats.arenaBytes} bytes`);
});

test.serial('padding changes nothing in a bidirectional stack, at any length', async (t) => {
  const gru = new nn.GRU(2, 3, { bidirectional: true, layers: 2 });
  const run = await trace(
    (x, lengths) => gru.run(x, undefined, { lengths }),
    spec(['n', 'time', 2]),
    spec(['n'], 'i32'),
  ).compile({ device: 'wasm' });
  const x = randn([1, 3, 2]);
  const padded = x.pad(
    [
      [0, 0],
      [0, 2],
      [0, 0],
    ],
    { value: NaN },
  );
  const [[outputs, state], alone] = [await run(padded, ints([3])), gru.run(x)];
  t.true((await outputs.slice(null, [0, 3]).sub(alone[0]).abs().max().item()) < 1e-6);
  t.true((await state.sub(alone[1]).abs().max().item()) < 1e-6);
  t.is(await outputs.slice(null, [3, 5]).abs().max().item(), 0);
  const slopes = grad((m) => m.forward(padded, undefined, { lengths: [3] }).sum())(gru);
  t.true(Boolean(await slopes.weightIh.isFinite().all().item()));
  await t.throwsAsync(run(padded, ints([6])), { message: /from 0 to the padded length/ });
  await t.throwsAsync(async () => gru.forward(x, undefined, { lengths: [4] }).data(), {
    message: /padded length/,
  });
  t.throws(() => gru.run(x, { lengths: [3] }), { message: /state comes first/ });
});

test.serial('a step that refuses its lengths leaves the weights as they were', async (t) => {
  const [gru, x] = [new nn.GRU(2, 3), randn([1, 3, 2])];
  const step = await trace((lengths) => {
    const slopes = grad((m) => m.forward(x, undefined, { lengths }).sum())(gru);
    gru.weightIh.assign(gru.weightIh.sub(slopes.weightIh));
  }).compile();
  await step(ints([2]));
  const before = await gru.weightIh.data();
  await t.throwsAsync(step(ints([4])), { message: /padded length/ });
  t.deepEqual(await gru.weightIh.data(), before);
});

test.serial('ctc counts the paths, at any length', async (t) => {
  const losses = await trace(
    (z, y) => nn.ctc(z, y, { agg: 'none' }),
    spec(['n', 'time', 2]),
    spec(['n', 'length'], 'i32'),
  ).compile({ device: 'wasm' });
  const chance = async (time, labels) =>
    Math.exp(-(await (await losses(zeros([1, time, 2]), ints([labels]))).item()));
  t.true(Math.abs((await chance(3, [1])) - 6 / 8) < 1e-6);
  t.true(Math.abs((await chance(3, [1, 1])) - 1 / 8) < 1e-6);
  t.is(await chance(2, [1, 1]), 0);
  await t.throwsAsync(chance(3, [0]), { message: /is the blank/ });
});
