// What a file's author trained, and what else must survive an import. PyTorch checks more in CI.
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import proto from 'onnx-proto';
import { grad, spec, tensor, trace } from 'tracefuse';
import { exportOnnx, importOnnx } from 'tracefuse/onnx';
import { assertClose } from '../support/devices.ts';
import { float, floats, modelFile, node, noise, values } from './files.ts';

const inputs = { x: { type: 'f32', shape: [1, 2] } };

async function trainedIn(model) {
  const { weights } = grad((m) =>
    m
      .output(tensor([[3, 5]]))
      .square()
      .sum(),
  )(model);
  const sizes = await Promise.all(Object.values(weights).map((each) => each.abs().sum().item()));
  return Object.keys(weights).filter((_, i) => sizes[i] > 0);
}

const scaled = modelFile({
  inputs,
  nodes: [
    node('Div', 'x val_0', 'a'),
    node('Sub', 'a mean', 'b'),
    node('MatMul', 'b w', 'c'),
    node('Add', 'c val_1', 'y'),
  ],
  initialisers: { val_0: float(255), mean: noise(2), w: noise(2, 2), val_1: float(1e-6) },
});

test('without metadata, scalars and buffers stay fixed, also through an export', async (t) => {
  const model = await importOnnx(scaled);
  t.deepEqual(await trainedIn(model), ['w']);
  const again = await importOnnx(await exportOnnx(trace(model, spec([1, 2]))));
  t.is((await trainedIn(again)).length, 1);
});

test('`trains` has the last word', async (t) => {
  const trains = (name, byDefault) => byDefault || name === 'mean';
  t.deepEqual(await trainedIn(await importOnnx(scaled, { trains })), ['mean', 'w']);
});

test('Resize with align_corners keeps the corners', async (t) => {
  const file = modelFile({
    inputs: { x: { type: 'f32', shape: [7] } },
    nodes: [
      node('Resize', 'x - scales', 'y', {
        mode: 'linear',
        coordinate_transformation_mode: 'align_corners',
      }),
    ],
    initialisers: { scales: floats(0.5) },
  });
  await assertClose(t, (await importOnnx(file)).output(tensor([1, 2, 3, 4, 5, 6, 7])), [1, 4, 7]);
});

test('int64 ports keep their types through an import and an export', async (t) => {
  const file = proto.onnx.ModelProto.decode(
    modelFile({ inputs: { x: { type: 'i64', shape: [2] } }, nodes: [node('Neg', 'x', 'y')] }),
  );
  file.graph.output[0].type = file.graph.input[0].type;
  const model = await importOnnx(proto.onnx.ModelProto.encode(file).finish());
  const { graph } = proto.onnx.ModelProto.decode(await exportOnnx(trace(model, spec([2], 'i32'))));
  const types = [...graph.input, ...graph.output].map(({ type }) => type.tensorType.elemType);
  t.deepEqual(types, [7, 7]);
});

test('an output with an empty name is absent', async (t) => {
  const file = modelFile({
    opset: 11,
    inputs,
    nodes: [node('BatchNormalization', 'x one zero one one', 'y - - - -', { epsilon: 0 })],
    initialisers: { one: floats(1, 1), zero: floats(0, 0) },
  });
  await assertClose(t, (await importOnnx(file)).output(tensor([[3, 5]])), [[2, 4]]);
});

test('a Git LFS pointer and an HTML page are named', async (t) => {
  const refuses = (text, message) => t.throwsAsync(importOnnx(Buffer.from(text)), { message });
  await refuses('version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n', /LFS/);
  await refuses('<!DOCTYPE html>\n<html><body>Sign in</body></html>', /web page/);
});

test('external weights may lie beside the real path of a linked model', async (t) => {
  const root = mkdtempSync(join(tmpdir(), 'tracefuse-hub-'));
  t.teardown(() => rmSync(root, { recursive: true }));
  const external = { dataLocation: 1, externalData: [{ key: 'location', value: 'model.data' }] };
  const initialisers = { w: { ...values('f32', [2], []), ...external } };
  const files = {
    'model.onnx': modelFile({ inputs, nodes: [node('Mul', 'x w', 'y')], initialisers }),
    'model.data': new Uint8Array(Float32Array.of(2, 3).buffer),
  };
  for (const folder of ['blobs', 'snapshot']) mkdirSync(join(root, folder));
  for (const [i, [name, bytes]] of Object.entries(files).entries()) {
    writeFileSync(join(root, 'blobs', `${i}`), bytes);
    symlinkSync(`../blobs/${i}`, join(root, 'snapshot', name));
  }
  const model = await importOnnx(join(root, 'snapshot/model.onnx'));
  await assertClose(t, model.output(tensor([[1, 1]])), [[2, 3]]);
});
