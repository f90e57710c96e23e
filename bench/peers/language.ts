// What our users run pretrained models with today.
import { readFileSync } from 'node:fs';
import { installPeers } from '../harness/install.ts';

export interface Decoded {
  /** Tokens a second, after the first. */
  readonly rate: number;
  readonly tokens: readonly number[];
}

/** Decodes greedily with a file of ONNX Runtime's model builder, which has three heads of 64 keys. */
export async function decodeInOnnxRuntime(
  runtime: typeof import('onnxruntime-node'),
  file: string,
  prompt: readonly number[],
  count: number,
): Promise<Decoded> {
  const { InferenceSession, Tensor } = runtime;
  const externalData = [{ path: 'model.onnx.data', data: readFileSync(`${file}.data`) }];
  const session = await InferenceSession.create(file, { intraOpNumThreads: 2, externalData });
  const pasts = session.inputNames.filter((name) => name.startsWith('past'));
  const row = (values: readonly number[]): InstanceType<typeof Tensor> =>
    new Tensor('int64', BigInt64Array.from(values, BigInt), [1, values.length]);
  let best: Decoded = { rate: 0, tokens: [] };
  for (let round = 0; round < 2; round++) {
    let past = Object.fromEntries(
      pasts.map((name) => [name, new Tensor(new Float32Array(0), [1, 3, 0, 64])]),
    ) as Parameters<typeof session.run>[0];
    const tokens: number[] = [];
    let began = 0;
    while (tokens.length <= count) {
      const ids = tokens.length > 0 ? tokens.slice(-1) : prompt;
      const results = await session.run({
        ...past,
        input_ids: row(ids),
        attention_mask: row(Array(prompt.length + tokens.length).fill(1)),
      });
      past = Object.fromEntries(
        pasts.map((name) => [name, results[name.replace('past_key_values', 'present')]]),
      );
      const logits = (results.logits.data as Float32Array).subarray(-results.logits.dims[2]);
      let token = 0;
      for (let id = 1; id < logits.length; id++) if (logits[id] > logits[token]) token = id;
      if (tokens.push(token) === 1) began = performance.now();
    }
    const rate = (1000 * count) / (performance.now() - began);
    if (rate > best.rate) best = { rate, tokens };
  }
  await session.release();
  return best;
}

/** transformers.js, given texts sorted by length and 32 at a time, which is its fastest way. */
export async function embedderOfTransformersJs(): Promise<
  (texts: readonly string[]) => Promise<Float32Array[]>
> {
  installPeers();
  const { pipeline } = await import('@huggingface/transformers');
  const extra = { session: { force_spinning_stop: '1' } };
  const extract = await pipeline('feature-extraction', 'Xenova/all-MiniLM-L6-v2', {
    dtype: 'fp32',
    cache_dir: 'out/bench/transformers',
    session_options: { intraOpNumThreads: 2, extra },
  });
  return async (texts) => {
    const order = [...texts.keys()].sort((a, b) => texts[a].length - texts[b].length);
    const vectors: Float32Array[] = [];
    for (let start = 0; start < texts.length; start += 32) {
      const group = order.slice(start, start + 32);
      const { data, dims } = await extract(
        group.map((at) => texts[at]),
        { pooling: 'mean', normalize: true },
      );
      group.forEach(
        (at, i) => (vectors[at] = (data as Float32Array).subarray(i * dims[1], (i + 1) * dims[1])),
      );
    }
    return vectors;
  };
}
