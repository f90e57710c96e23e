import test from 'ava';
import { loadCheckpoint, saveCheckpoint } from '../../formats/index.ts';
import {
  bf16,
  Chain,
  Conv,
  Dense,
  Embedding,
  f16,
  f32,
  f64,
  Layer,
  quantize,
  relu,
  stateDict,
} from '../../nn/index.ts';
import { exportOnnx, verifyOnnx } from '../../onnx/index.ts';
import { loadProgram } from '../../runtime/index.ts';
import {
  grad,
  randInt,
  randn,
  scan,
  seed,
  spec,
  tensor,
  trace,
  vmap,
  zeros,
} from '../../tracer/index.ts';
import { assertClose, devices, prepareDevices } from '../support/devices.ts';

await prepareDevices();
seed(0);

const forms = {
  f16,
  bf16,
  '8 bits': (model) => quantize(model),
  '4 bits': (model) => quantize(model, { bits: 4 }),
  '4 bits in eights': (model) => quantize(model, { bits: 4, block: 8 }),
  '8 bits in 512s': (model) => quantize(model, { block: 512 }),
  '8 bits in 128s': (model) => quantize(model, { block: 128 }),
};

/**
 * Against the decoded weights in f64. The bound is that of docs/narrow-weights.md: `share` of the sum
 * of the magnitudes that go into each result.
 */
async function assertProduct(t, actual, x, weight, share, label) {
  const [wideX, wideWeight] = [x, weight].map((each) => each.cast('f64'));
  const bound = wideX.abs().max(-1, { keepDims: true }).mul(wideWeight.abs().sum(0)).mul(share);
  const error = tensor(await actual.data(), { shape: actual.shape, dtype: 'f64' })
    .sub(wideX.matmul(wideWeight))
    .abs();
  t.true(Boolean(await error.le(bound).all().item()), label);
}

for (const device of devices.filter((each) => each !== 'reference')) {
  for (const [name, convert] of Object.entries(forms)) {
    if (device === 'webgpu' && name.includes(' in ')) continue;
    test.serial(`${name}: one row, a few and many, forward and back, on ${device}`, async (t) => {
      for (const [inputs, outputs] of device === 'webgpu'
        ? [[100, 37]]
        : [
            [576, 80],
            [1001, 37],
            [7, 3],
          ]) {
        const layer = convert(new Dense(inputs, outputs, { bias: false }));
        const weight = tensor(await layer.weight.data(), { shape: [outputs, inputs] });
        const both = (x, g) => [layer.forward(x), grad((at) => layer.forward(at).mul(g).sum())(x)];
        const named = await trace(both, spec(['n', inputs]), spec(['n', outputs])).compile({
          device,
        });
        const exact = await trace(both).compile({ device });
        for (const [program, counts] of [
          [named, [1, 2, 7, 12, 13, 50]],
          [exact, [1, 5]],
        ]) {
          for (const rows of counts) {
            const [x, g] = [randn([rows, inputs]), randn([rows, outputs])];
            const [y, slope] = await program(x, g);
            const label = `${rows} × ${inputs} → ${outputs}`;
            await assertProduct(
              t,
              y,
              x,
              weight.transpose(),
              name.includes('bits') ? 4e-5 : 1e-6,
              label,
            );
            await assertProduct(t, slope, g, weight, 1e-6, `the gradient of ${label}`);
          }
        }
      }
    });
  }

  test.serial(`bytes times quantised weights round nothing, on ${device}`, async (t) => {
    for (const [rows, inputs] of [
      [1, 7],
      [13, 1001],
    ]) {
      const layer = quantize(new Dense(inputs, 37, { bias: false }));
      const x = randInt(0, 256, [rows, inputs]);
      const product = await trace((sums) => layer.forward(sums.cast('u8').cast('f32'))).compile({
        device,
      });
      const weight = tensor(await layer.weight.data(), { shape: [37, inputs] });
      await assertProduct(t, await product(x), x, weight.transpose(), 3e-7, `${rows} × ${inputs}`);
    }
  });

  test.serial(`no wide copy of a weight is made, however it is used, on ${device}`, async (t) => {
    for (const convert of Object.values(forms).slice(1, 4)) {
      const [table, dense] = convert([new Embedding(512, 256), new Dense(256, 256)]);
      const f = (ids) => {
        const x = table.forward(ids).cast('f32');
        const [h] = scan((state) => [dense.forward(state).tanh(), state], x, zeros([3]));
        return [h.matmul(table.weight.transpose()), table.weight.matmul(h.transpose())];
      };
      const ids = randInt(0, 512, [2]);
      const program = await trace(f, ids).compile({ device });
      const [logits, turned] = await program(ids);
      const [expected] = await (await trace(f).compile({ device: 'reference' }))(ids);
      await assertClose(t, logits, expected, 1e-4);
      await assertClose(t, turned.transpose(), expected, 1e-4);
      t.true(program.stats.arenaBytes < 2 ** 16, `${program.stats.arenaBytes} bytes`);
    }
  });

  test.serial(`a convolution decodes its filters, on ${device}`, async (t) => {
    const conv = bf16(new Conv([3, 3], 20, 128, { pad: 1 }));
    const x = randn([2, 20, 5, 6]);
    await assertClose(
      t,
      await (
        await trace(conv).compile({ device })
      )(x),
      f32(conv).forward(x),
      1e-4,
    );
  });
}

test('each weight is within half a step of what it was', async (t) => {
  const layer = new Dense(70, 9, { init: randn });
  layer.weight.assign(
    layer.weight.mul(tensor([0, 1e-20, 1e-6, 1, -1, 1, 1e4, 1e20, 1]).unsqueeze(1)),
  );
  for (const [bits, steps] of [
    [8, 100],
    [4, 7],
  ]) {
    const error = quantize(layer, { bits, block: 72 }).weight.sub(layer.weight).abs().max(1);
    t.true(
      Boolean(
        await error
          .le(
            layer.weight
              .abs()
              .max(1)
              .mul(0.53 / steps),
          )
          .all()
          .item(),
      ),
    );
  }
  const exact = Object.assign(new Dense(4, 1), { weight: tensor([[8, -7, 1, 3]]) });
  t.deepEqual(await quantize(exact, { bits: 4 }).weight.array(), [[8, -7, 1, 3]]);
});

class Tied extends Layer {
  tokens = new Embedding(50, 64);
  middle = new Chain(new Dense(64, 64), relu);
  head = Object.assign(new Dense(64, 50), { weight: this.tokens.weight });

  forward(ids) {
    return this.head.forward(this.middle.forward(this.tokens.forward(ids)));
  }
}

test('a quantised model is a copy, keeps its classes and ties, and trains only what is left', async (t) => {
  const model = new Tied();
  const small = quantize(model, { bits: 4 });
  t.true(
    small.head instanceof Dense && small.head.quantised.codes === small.tokens.quantised.codes,
  );
  t.deepEqual([model.head.weight.dtype, small.head.describe()], ['f32', 'Dense 64 → 50']);
  t.deepEqual(
    Object.entries(stateDict(small.middle)).map(
      ([key, { dtype, shape }]) => `${key} ${dtype}[${shape}]`,
    ),
    [
      'layers.0.bias f32[64]',
      'layers.0.quantised.codes u32[4,8,16]',
      'layers.0.quantised.scales bf16[4,2,16]',
    ],
  );
  const ids = tensor([3, 49], 'i32');
  const grads = grad((m) => m.forward(ids).sum())(small);
  t.true((await grads.middle.layers[0].bias.abs().sum().item()) > 0);
  await assertClose(t, vmap((id) => small.forward(id))(ids), small.forward(ids));
  await assertClose(t, f64(small).forward(ids), small.forward(ids), 1e-4);
  t.throws(() => small.head.weight.assign(0), { message: /quantised weight cannot change/ });
  t.throws(() => quantize(model, { bits: 3 }), { message: /8 or 4, not 3/ });
  t.throws(() => quantize(model, { block: 33 }), { message: /multiple of 8/ });
  t.throws(() => quantize(new Conv([1], 1, 1)), { message: /no Dense or Embedding/ });
});

for (const [name, convert] of Object.entries(forms).slice(1, 4)) {
  test.serial(`${name}: a model goes through checkpoints, programs and ONNX`, async (t) => {
    const [model, other] = [convert(new Tied()), convert(new Tied())];
    const ids = randInt(0, 50, [2, 3]);
    const expected = await model.forward(ids).data();
    await loadCheckpoint(await saveCheckpoint({ model }), { model: other });
    t.deepEqual(await other.forward(ids).data(), expected);

    const traced = trace((x) => model.forward(x).cast('f32'), spec(['n', 't'], 'i32'));
    const loaded = await loadProgram(await (await traced.compile({ device: 'wasm' })).serialize());
    await assertClose(t, tensor(expected), await (await loaded(ids)).data(), 1e-2);
    loaded.dispose();
    const file = await exportOnnx(traced);
    t.true(file.length < 3 * 114 * 64);
    await t.notThrowsAsync(
      verifyOnnx(traced, file, { inputs: [ids], tolerance: name === 'bf16' ? 2e-2 : 2e-4 }),
    );
  });
}
