import { mkdtempSync, renameSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { importOnnx } from '../../onnx/index.ts';
import { cpuDevice, ones, trace } from '../../tracer/index.ts';
import { modelFile, node } from './files.ts';

const folder = mkdtempSync(join(tmpdir(), 'large-'));
test.after.always(() => rmSync(folder, { recursive: true }));

const [channels, layers] = [512, 4];
const weightBytes = 4 * channels * channels * 9;
const names = Array.from({ length: layers }, (_, i) => `conv${i}.weight`);
const x = ones([1, channels, 3, 3]);

function filled(shape, at) {
  const data = new Float32Array(shape.reduce((a, b) => a * b)).map((_, i) => at(i));
  return { type: 'f32', shape, rawData: new Uint8Array(data.buffer) };
}

/** 36 MiB of filters. Each convolution gives one pixel, and their results are added. */
function fileWith(scale) {
  const filter = (layer) => filled([channels, channels, 3, 3], (i) => scale * ((i + layer) % 7));
  return modelFile({
    inputs: { x: { type: 'f32', shape: x.shape } },
    initialisers: {
      ...Object.fromEntries(names.map((name, layer) => [name, filter(layer)])),
      blind: filled([2 ** 15], (i) => (i === 30_000 ? -Infinity : 0)),
    },
    nodes: [
      ...names.map((name, i) => node('Conv', `x ${name}`, `y${i}`)),
      node(
        'Sum',
        names.map((_, i) => `y${i}`),
        'y',
      ),
      node('Relu', 'blind', 'z'),
    ],
    outputs: ['y', 'z'],
  });
}

const [first, second] = [fileWith(1), fileWith(2)];
const expected = Array.from({ length: channels }, (_, row) => {
  let sum = 0;
  for (let i = 0; i < 9 * channels * layers; i++)
    sum += (9 * channels * row + (i % (9 * channels)) + Math.floor(i / (9 * channels))) % 7;
  return sum;
});

function written(name, bytes, time = 1000) {
  const path = join(folder, name);
  writeFileSync(path, bytes);
  if (time) utimesSync(path, time, time);
  return path;
}

async function answerOf(model, device) {
  return [...(await (await model.run({ x }, { device })).y.data())];
}

for (const backend of ['wasm', 'native']) {
  test.serial(`on ${backend}, a weight is not held beside its rearranged copy`, async (t) => {
    const device = await cpuDevice({ backend });
    const model = await importOnnx(written(`${backend}.onnx`, first));
    t.deepEqual(Object.keys(model.weights), names);
    await device.trim();
    const before = device.memory().liveBytes;
    t.deepEqual(await answerOf(model, device), expected);
    t.deepEqual(await answerOf(model, device), expected);
    t.true(device.memory().liveBytes - before < (layers + 0.5) * weightBytes);

    const weight = model.weights[names[1]];
    t.deepEqual([...(await weight.data()).subarray(0, 3)], [1, 2, 3]);
    await (
      await trace(() => void weight.assign(weight.add(1))).compile({ device })
    )();
    t.deepEqual(
      await answerOf(model, device),
      expected.map((sum) => sum + 9 * channels),
    );
    for (const name of names) model.weights[name].assign(0);
    t.deepEqual(await answerOf(model, device), Array(channels).fill(0));
  });
}

test.serial('a model keeps its weights when its file is replaced or deleted', async (t) => {
  const path = written('replaced.onnx', first);
  const model = await importOnnx(path);
  renameSync(written('next.onnx', second), path);
  rmSync(path);
  t.deepEqual(await answerOf(model, 'wasm'), expected);
});

test.serial('a file that is written over gives an error, never other weights', async (t) => {
  for (const time of [2000, 1000]) {
    const model = await importOnnx(written('overwritten.onnx', first));
    t.deepEqual(await answerOf(model, 'wasm'), expected);
    written('overwritten.onnx', second, time);
    t.deepEqual(await answerOf(model, 'wasm'), expected);
    await t.throwsAsync(model.weights[names[0]].data(), { message: /overwritten.*Import it/ });
    model.weights[names[0]].assign(0);
    await t.throwsAsync(answerOf(model, 'wasm'), { message: /was overwritten/ });
  }
});

test.serial('a file that was only just written is read at once', async (t) => {
  const model = await importOnnx(written('new.onnx', first, Date.now() / 1000 + 60));
  written('new.onnx', second);
  t.deepEqual(await answerOf(model, 'wasm'), expected);
});

test.serial('a large file that is cut short is refused', async (t) => {
  await t.throwsAsync(importOnnx(written('short.onnx', first.subarray(0, -weightBytes))), {
    message: /short.onnx: this is truncated/,
  });
});
