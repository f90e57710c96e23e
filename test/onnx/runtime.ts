import { importOnnx } from '../../onnx/index.ts';
import { openSession, runSession } from '../../onnx/onnx-runtime.ts';
import { tensor } from '../../tracer/index.ts';

export const tensorOf = ({ type, shape, data }) =>
  tensor(data, { shape, dtype: type === 'i64' ? 'i32' : type });

/** A file gives here what it gives in ONNX Runtime, for each list of inputs. Gives the import. */
export async function assertAsRuntime(t, bytes, inputs, label = '', others = []) {
  const model = await importOnnx(bytes);
  const session = await openSession(bytes);
  t.teardown(() => session.release());
  for (const given of [inputs, ...others]) {
    const outputs = await model.run(
      Object.fromEntries(given.map((x, i) => [model.inputNames[i], x])),
    );
    for (const [i, { shape, values: wanted }] of (await runSession(session, given)).entries()) {
      const output = outputs[model.outputNames[i]];
      t.deepEqual(output.shape, shape, label);
      const found = await output.data();
      const wrong = found.findIndex(
        (x, at) =>
          !Object.is(x, wanted[at]) &&
          !(Math.abs(x - wanted[at]) <= 2e-5 * (1 + Math.abs(wanted[at]))),
      );
      t.is(wrong, -1, `${label}: output ${i} has ${found[wrong]}, not ${wanted[wrong]}`);
    }
  }
  return model;
}
