import { join } from 'node:path';
import { readNpz } from '../../formats/index.ts';
import { importOnnx } from '../../onnx/index.ts';

/** Runs a file on each of its two recorded inputs. Gives the worst error, as a share of an output's largest value. */
export async function errorOfFile(folder, name, path, device) {
  const model = await importOnnx(path);
  let worst = 0;
  for (const size of [0, 1]) {
    const recorded = await readNpz(join(folder, `${name}.${size}.npz`));
    const feeds = model.inputNames.map((input, i) => [input, recorded[`in${i}`]]);
    const outputs = await model.run(Object.fromEntries(feeds), { device });
    for (const [i, output] of model.outputNames.entries()) {
      const [found, wanted] = [outputs[output], recorded[`out${i}`]];
      if (`${found.shape}` !== `${wanted.shape}` || wanted.size === 0)
        throw new Error(`${output} is [${found.shape}], and ONNX Runtime's is [${wanted.shape}].`);
      const [ours, theirs] = [await found.data(), await wanted.data()];
      const scale = theirs.reduce((most, x) => Math.max(most, Math.abs(x)), 1e-3);
      worst = theirs.reduce((most, x, at) => Math.max(most, Math.abs(x - ours[at]) / scale), worst);
    }
  }
  return worst;
}
