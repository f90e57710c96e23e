import { mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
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

function written(name, bytes) {
  const path = join(folder, name);
  writeFileSync(path, bytes);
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

test.serial('a model keeps its weights when its file is written over', async (t) => {
  const model = await importOnnx(written('overwritten.onnx', first));
  written('overwritten.onnx', second);
  t.deepEqual(await answerOf(model, 'wasm'), expected);
  t.deepEqual([...(await model.weights[names[1]].data()).subarray(0, 3)], [1, 2, 3]);
});

test.serial('an import leaves no temporary file, and needs no room for one', async (t) => {
  const [path, before] = [written('plain.onnx', first), tmpdir()];
  t.teardown(() => (process.env.TMPDIR = before));
  const empty = mkdtempSync(join(folder, 'empty-'));
  for (const place of [empty, join(empty, 'missing')]) {
    process.env.TMPDIR = place;
    t.deepEqual(await answerOf(await importOnnx(path), 'wasm'), expected);
    t.deepEqual(readdirSync(empty), []);
  }
});

test.serial('a large file that is cut short is refused', async (t) => {
  await t.throwsAsync(importOnnx(written('short.onnx', first.subarray(0, -weightBytes))), {
    message: /short.onnx: this is truncated/,
  });
});
