import test from 'ava';
import * as nn from '../../nn/index.ts';
import { exportOnnx, verifyOnnx } from '../../onnx/index.ts';
import { randn, seed, spec, trace, treeMap } from '../../tracer/index.ts';
import { adam, setup, trainStep } from '../../train/index.ts';

seed(0);
const x = randn([2, 5, 16]);
const gap = (a, b) => a.sub(b).abs().max().item();
const llama = () =>
  new nn.TransformerBlock(16, {
    heads: 4,
    kvHeads: 2,
    norm: 'rms',
    gated: true,
    rotary: true,
    causal: true,
    bias: false,
  });

for (const [name, convert, tolerance] of [
  ['f32', nn.f32, 1e-4],
  ['bf16', nn.bf16, 0.1],
  ['4 bits', (m) => nn.quantize(m, { bits: 4 }), 1e-3],
]) {
  test.serial(`adapters on ${name} train alone, are saved alone, and merge`, async (t) => {
    const base = convert(llama());
    const [model, other] = [0, 1].map(() =>
      nn.lora(
        treeMap((leaf) => leaf.clone(), base),
        { rank: 2, paths: ['query', /^(up|down)$/] },
      ),
    );
    const predict = await trace(model).compile({ device: 'wasm' });
    t.true((await gap(await predict(x), base.forward(x))) < 1e-4);
    const step = await trainStep(
      (m, x) => nn.mse(m.forward(x), 0),
      model,
      setup(adam(0.02), model),
      { device: 'wasm' },
    );
    const first = await (await step(x)).item();
    for (let i = 0; i < 20; i++) await step(x);
    t.true((await (await step(x)).item()) < 0.8 * first);

    t.is(Object.keys(nn.loraState(model)).length, 6);
    nn.loadState(other, nn.loraState(model), { strict: false });
    t.true((await gap(other.forward(x), await predict(x))) < 1e-4);
    const merged = nn.mergeLora(model);
    t.false(Object.keys(nn.stateDict(merged)).some((key) => /adapter|up.quantised/.test(key)));
    t.true((await gap(merged.forward(x), await predict(x))) < tolerance);
  });
}

test.serial('a program compiled before lora sees the adapters', async (t) => {
  const model = new nn.Dense(16, 3);
  const predict = await trace(model).compile({ device: 'wasm' });
  const before = await predict(x);
  nn.loraState(nn.lora(model))['adapter.b'].assign(1);
  t.true((await gap(await predict(x), before)) > 0.1);
});

test('lora refuses what it cannot do, and then freezes nothing', (t) => {
  const model = llama();
  t.throws(() => nn.lora(model, { paths: ['query', 'q_proj'] }), {
    message: /q_proj matches no Dense/,
  });
  t.throws(() => nn.mergeLora(model), { message: /no adapters/ });
  t.regex(String(nn.summary(model)), / 0 frozen/);
  t.throws(() => nn.lora(nn.lora(model)), { message: /already/ });
});

test.serial('a block gives the same token by token through a cache, and exports', async (t) => {
  const [block, cache] = [llama(), new nn.KvCache([2, 2, 8, 4])];
  const next = await trace((x) => block.forward(x, { cache }), spec([2, 'time', 16])).compile({
    device: 'wasm',
  });
  const whole = block.forward(x);
  for (const part of [
    [0, 3],
    [3, 4],
    [4, 5],
  ])
    t.true((await gap(await next(x.slice(null, part)), whole.slice(null, part))) < 1e-4);
  const traced = trace(nn.lora(block), spec(['batch', 'time', 16]));
  await verifyOnnx(traced, await exportOnnx(traced));
});
