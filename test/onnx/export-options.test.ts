import { mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import proto from 'onnx-proto';
import { fromPretrained } from '../../models/index.ts';
import * as nn from '../../nn/index.ts';
import { exportOnnx, importOnnx, verifyOnnx } from '../../onnx/index.ts';
import { seed, spec, tensor, trace } from '../../tracer/index.ts';
import { fixture } from '../models/support.ts';

process.env.TRACEFUSE_DEVICE ??= 'reference';
seed(0);

const operatorsIn = (bytes) =>
  new Set(proto.onnx.ModelProto.decode(bytes).graph.node.map(({ opType }) => opType));

for (const [name, opset, wanted] of [
  ['llama', 23, ['Attention', 'RMSNormalization']],
  ['bert', 24, ['Attention', 'Gelu']],
  ['gpt2', 20, ['Gelu', 'Softmax']],
]) {
  test.serial(`${name} exports at opset ${opset}, with int64 ports`, async (t) => {
    const { model } = await fromPretrained(fixture(name));
    const traced = trace(
      (ids) => (name === 'bert' ? model.forward(ids, { mask: ids.ne(1) }) : model.forward(ids)),
      spec(['n', 't'], 'i32'),
    );
    const bytes = await exportOnnx(traced, { opset, int64: true });
    t.deepEqual(
      wanted.filter((op) => !operatorsIn(bytes).has(op)),
      [],
    );
    t.is(proto.onnx.ModelProto.decode(bytes).graph.input[0].type.tensorType.elemType, 7);
    await verifyOnnx(traced, bytes);
  });
}

for (const bits of [4, 8]) {
  test.serial(`a model in ${bits} bits exports narrow, with its weights beside it`, async (t) => {
    const folder = mkdtempSync(join(tmpdir(), 'tracefuse-onnx-'));
    t.teardown(() => rmSync(folder, { recursive: true }));
    const [path, externalData] = ['model.onnx', 'weights'].map((name) => join(folder, name));
    const model = nn.quantize(new nn.Chain(new nn.Embedding(70, 40), new nn.Dense(40, 90)), {
      bits,
    });
    const traced = trace(model, spec(['n', 3], 'i32'));
    const bytes = await exportOnnx(traced, { externalData });
    writeFileSync(path, bytes);
    t.true(operatorsIn(bytes).has('MatMulNBits') && operatorsIn(bytes).has('GatherBlockQuantized'));
    t.true(statSync(externalData).size > bytes.length);
    await verifyOnnx(traced, path);
    const ids = tensor([[69, 0, 7]], 'i32');
    t.true(
      (await (await importOnnx(path)).forward(ids).sub(model.forward(ids)).abs().max().item()) <
        1e-3,
    );
  });
}

test.serial('export refuses an opset that it does not write', async (t) => {
  await t.throwsAsync(
    exportOnnx(
      trace((x) => x, spec([1])),
      { opset: 13 },
    ),
    { message: /from 17 to 27, not 13/ },
  );
});
