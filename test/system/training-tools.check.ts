import test from 'ava';
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { autosave, readNpz, tensorBoard } from '../../formats/index.ts';
import * as nn from '../../nn/index.ts';
import { concat, ones, tensor, trace, vjp } from '../../tracer/index.ts';
import { descent, muon, setup, train, update } from '../../train/index.ts';
import { run } from './pages.ts';
import { tool } from './tools.ts';

const folder = mkdtempSync(join(process.env.CHECKS_SCRATCH, 'training-tools-'));
const python = tool('pytorch', 'python');
await run(python, ['test/system/training-tools.py', join(folder, 'recorded.npz')]);
const recorded = await readNpz(join(folder, 'recorded.npz'));
const { labels, weight, soft, binary, targets, grid, images } = recorded;

async function assertNear(t, found, wanted, tolerance = 2e-5) {
  t.deepEqual(found.shape, wanted.shape);
  const error = await found.sub(wanted).abs().max().div(wanted.abs().max()).item();
  t.true(error < tolerance, `off by ${error}`);
}

function loaded(name, model, theirKey) {
  const entries = Object.keys(nn.stateDict(model)).map((key) => {
    const [theirs, third] = [theirKey(key)].flat();
    const value = recorded[`${name}/${theirs}`];
    return [key, third === undefined ? value : value.split(3)[third]];
  });
  nn.loadState(model, Object.fromEntries(entries));
  return model;
}

const lstm = loaded('lstm', new nn.LSTM(3, 4, { bidirectional: true }), (key) =>
  key.replace(
    /(reverse\.)?(weight|bias)(..)/,
    (_, back, kind, of) => `${kind}_${of.toLowerCase()}_l0${back ? '_reverse' : ''}`,
  ),
);
const adapted = loaded('lora', nn.lora(new nn.Dense(5, 4), { rank: 2, alpha: 6 }), (key) =>
  key.startsWith('adapter')
    ? `lora_${key.at(-1).toUpperCase()}.default.weight`
    : `base_layer.${key}`,
);

function keyInBlock(key) {
  const [layer, kind] = key.split('.');
  const third = ['query', 'key', 'value'].indexOf(layer);
  const others = {
    output: 'self_attn.out_proj',
    up: 'linear1',
    down: 'linear2',
    attentionNorm: 'norm1',
    feedForwardNorm: 'norm2',
  };
  return third < 0 ? `${others[layer]}.${kind}` : [`self_attn.in_proj_${kind}`, third];
}

const cases = {
  ignored: (x) => nn.logitCrossEntropy(x, labels, { axis: 1, ignoreIndex: -100 }),
  weighted: (x) =>
    nn.logitCrossEntropy(x, labels, { axis: 1, ignoreIndex: -100, weight, smoothing: 0.2 }),
  soft: (x) => nn.logitCrossEntropy(x, soft, { axis: 1, weight, smoothing: 0.2 }),
  binary: (x) => nn.logitBinaryCrossEntropy(x, binary, { posWeight: weight }),
  ctc: (x) => nn.ctc(x, targets, { inputLengths: [9, 4, 6], targetLengths: [3, 2, 0] }),
  lstm: (x) =>
    concat(
      lstm
        .run(x, undefined, { lengths: [2, 5, 1] })
        .flat()
        .map((each) => each.reshape([-1])),
    ),
  lora: (x) => adapted.forward(x),
};
for (const flag of [false, true]) {
  const options = { heads: 2, hidden: 12, activation: nn.relu, normFirst: flag };
  const block = loaded(`block-${flag}`, new nn.TransformerBlock(8, options), keyInBlock);
  const keyMask = tensor([1, 1, 1, 1, 1, 1, 1, 1, 0, 0], { shape: [2, 5], dtype: 'i32' });
  cases[`block-${flag}`] = (x) => block.forward(x, { keyMask });
  for (const padding of ['zeros', 'border', 'reflection']) {
    for (const mode of ['bilinear', 'nearest'])
      cases[`${mode}-${padding}-${flag}`] = (x) =>
        nn.gridSample(x, grid, { mode, padding, alignCorners: flag });
    cases[`grid-${padding}-${flag}`] = (x) =>
      nn.gridSample(images, x, { padding, alignCorners: flag });
  }
}

for (const device of ['wasm', 'webgpu']) {
  for (const [name, f] of Object.entries(cases)) {
    test.serial(`${name} and its gradient are PyTorch's, on ${device}`, async (t) => {
      const compiled = await trace((x) => {
        const [y, pullback] = vjp(f, x);
        return { y, dx: pullback(recorded[`${name}.g`]) };
      }).compile({ device });
      for (const [part, found] of Object.entries(await compiled(recorded[`${name}.x`])))
        await assertNear(t, found, recorded[`${name}.${part}`]);
    });
  }
}

test.serial('mergeLora gives the weight that peft gives', async (t) => {
  await assertNear(t, nn.mergeLora(adapted).weight, recorded.merged);
});

test.serial("muon takes PyTorch's steps, which it computes in bf16", async (t) => {
  for (const name of ['tall', 'wide']) {
    const [start, gradients, end] = ['start', 'gradients', 'end'].map(
      (part) => recorded[`${name}.${part}`],
    );
    const model = { matrix: start.clone() };
    const opt = setup(muon(0.1), model);
    for (let i = 0; i < 3; i++) update(opt, model, { matrix: gradients.slice(i) });
    await assertNear(t, model.matrix.sub(start), end.sub(start), 0.04);
  }
});

test.serial('TensorBoard reads one curve from a run that crashed and resumed', async (t) => {
  const logs = join(folder, 'logs');
  const fit = (last) => {
    const model = { w: tensor(8) };
    const callbacks = [tensorBoard(logs), autosave(join(folder, 'run.ckpt')), last];
    const batches = [[ones([1])], [ones([1])]];
    return train((m) => [m.w, { 'é"x': m.w.neg() }], model, batches, setup(descent(1), model), {
      epochs: 3,
      callbacks,
      progress: false,
      device: 'wasm',
    });
  };
  await t.throwsAsync(
    fit(({ step }) => step === 4 && Promise.reject(new Error('crash'))),
    { message: 'crash' },
  );
  await fit(() => undefined);
  const script = `
import json, sys
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
read = EventAccumulator(sys.argv[1]).Reload()
print(json.dumps({tag: [[e.step, e.value] for e in read.Scalars(tag)] for tag in read.Tags()["scalars"]}))`;
  const curves = JSON.parse(/^\{.*/m.exec(await run(python, ['-c', script, logs]))[0]);
  t.deepEqual(
    curves['step/loss'],
    [1, 2, 3, 4, 5, 6].map((step) => [step, 9 - step]),
  );
  t.deepEqual(
    curves['epoch/é"x'],
    [2, 4, 6].map((step) => [step, step - 9.5]),
  );
});
