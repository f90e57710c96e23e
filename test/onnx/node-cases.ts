import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import proto from 'onnx-proto';
import { importOnnx } from '../../onnx/index.ts';
import { decodeTensor } from '../../onnx/import/file/tensors.ts';
import { adopt } from '../../tracer/internal.ts';

function readTensors(folder, prefix) {
  const count = readdirSync(folder).filter((file) => file.startsWith(prefix)).length;
  return Array.from({ length: count }, (_, i) => {
    const file = join(folder, `${prefix}_${i}.pb`);
    return decodeTensor(proto.onnx.TensorProto.decode(readFileSync(file)), file);
  });
}

/** Runs one of ONNX's node tests, and throws if it fails. */
export async function runNodeCase(folder, device) {
  const model = await importOnnx(join(folder, 'model.onnx'));
  const data = join(folder, 'test_data_set_0');
  const feeds = readTensors(data, 'input').map((x, i) => [
    model.inputNames[i],
    adopt(x.data, x.shape, x.dtype),
  ]);
  const outputs = await model.run(Object.fromEntries(feeds), { device });
  for (const [i, expected] of readTensors(data, 'output').entries()) {
    const output = outputs[model.outputNames[i]];
    const [found, wanted] = [output, expected].map(({ dtype, shape }) => `${dtype}[${shape}]`);
    if (found !== wanted) throw new Error(`output ${i} is ${found}, not ${wanted}`);
    const values = await output.data();
    const wrong = expected.data.findIndex(
      (value, at) =>
        !Object.is(value, values[at]) &&
        !(Number.isFinite(value) && Math.abs(value - values[at]) <= 1e-6 + 1e-3 * Math.abs(value)),
    );
    if (wrong >= 0)
      throw new Error(`output ${i}[${wrong}] is ${values[wrong]}, not ${expected.data[wrong]}`);
  }
}
