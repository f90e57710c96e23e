// What weights of few bits gain, where memory is what a call waits for.

import { randn, type Tensor, trace } from 'tracefuse';
import { bf16, Chain, Dense, f16, quantize } from 'tracefuse/nn';
import { type Findings, peakGrowth, type Setting, timeRatio } from './finding.ts';

const [width, depth] = [2048, 24];

const forms: Record<string, [convert: (model: Chain) => Chain, bits: number, gain: number]> = {
  f16: [f16, 16, 1.6],
  bf16: [bf16, 16, 1.6],
  '8 bits': [(model) => quantize(model, { bits: 8 }), 8.5, 2.8],
  '4 bits': [(model) => quantize(model, { bits: 4 }), 4.5, 4],
};

export async function* narrow({ device, backend, budgetMs }: Setting): Findings {
  const model = await device.put(
    new Chain(Array.from({ length: depth }, () => new Dense(width, width))),
  );
  const callOf = async (of: Chain, rows: number): Promise<() => Promise<unknown>> => {
    const x = await device.put(randn([rows, width]));
    const program = await trace((input: Tensor) => of.forward(input), x).compile({ device });
    return async () => (await program(x)).data();
  };
  for (const [name, [convert, bits, gain]] of Object.entries(forms)) {
    const small = await device.put(convert(model));
    const call = await callOf(small, 1);
    const [, growth] = await peakGrowth(call);
    const stored = (depth * width ** 2 * bits) / 8 / 2 ** 20;
    yield {
      measure: `${name}: memory in a first call, over the stored bytes`,
      value: 1 + growth / stored,
      atMost: 1.1,
    };
    for (const rows of backend === 'webgpu' ? [1] : [1, 8, 128]) {
      const value = await timeRatio(await callOf(model, rows), await callOf(small, rows), budgetMs);
      const atLeast = rows > 1 ? 0.9 : backend === 'native' ? gain : 1;
      yield {
        measure: `${name}: speed over f32, with ${rows} × ${width} through 400 MB`,
        value,
        atLeast,
      };
    }
  }
}
