// The hub's int8 MiniLM, beside ONNX Runtime on the same file.
import { execFileSync } from 'node:child_process';
import { tensor } from 'tracefuse';
import { importOnnx } from 'tracefuse/onnx';
import { python2 } from '../harness/launch.ts';
import { type Findings, type Setting, timeRatio } from './finding.ts';

const shape = [8, 128];
const download = `from huggingface_hub import hf_hub_download
print(hf_hub_download("Xenova/all-MiniLM-L6-v2", "onnx/model_quantized.onnx"))`;

export async function* int8({ backend, device, budgetMs }: Setting): Findings {
  const path = execFileSync(python2('')[0], ['-c', download], { encoding: 'utf8' }).trim();
  const peer = backend === 'native' ? 'onnxruntime-node' : 'onnxruntime-web';
  const ort: typeof import('onnxruntime-node') = await import(peer);
  ort.env.wasm.numThreads = 2;
  // Threads that spin on after a call would slow ours.
  const extra = { session: { intra_op: { allow_spinning: '0' } } };
  const session = await ort.InferenceSession.create(path, { intraOpNumThreads: 2, extra });
  const model = await importOnnx(path);

  const feeds = <T>(make: (values: number[]) => T): Record<string, T> => {
    const ids = Array.from({ length: shape[0] * shape[1] }, (_, i) => 1000 + 7 * i);
    return {
      input_ids: make(ids),
      attention_mask: make(ids.map(() => 1)),
      token_type_ids: make(ids.map(() => 0)),
    };
  };
  const [given, theirGiven] = [
    feeds((values) => tensor(values, { shape, dtype: 'i32' })),
    feeds((values) => new ort.Tensor('int64', BigInt64Array.from(values, BigInt), shape)),
  ];
  const [output] = model.outputNames;
  const ours = async (): Promise<ArrayLike<number>> =>
    (await model.run(given, { device }))[output].data();
  const theirs = async (): Promise<Float32Array> =>
    (await session.run(theirGiven))[output].data as Float32Array;

  const [found, wanted] = [await ours(), await theirs()];
  const [error, size] = [(x: number, i: number) => x - found[i], (x: number) => x].map((f) =>
    wanted.reduce((sum, x, i) => sum + f(x, i) ** 2, 0),
  );
  yield {
    measure: 'int8 MiniLM, 8 × 128: relative difference from ONNX Runtime',
    value: Math.sqrt(error / size),
    // Rounding to 8 bits is chaotic: ONNX Runtime is 0.08 from itself unoptimised, and 0.21 from f32.
    atMost: 0.2,
  };
  yield {
    measure: `Its speed, over that of ${peer}`,
    value: await timeRatio(theirs, ours, budgetMs),
    atLeast: 1,
  };
}
