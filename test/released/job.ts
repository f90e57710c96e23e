// A small training job. A release stores it (write.ts), and every later one must carry on from there.
import { randn, seed, trace } from 'tracefuse';
import { BatchNorm, Chain, Conv, Dense, f16, flatten, freeze, mse, relu } from 'tracefuse/nn';
import { adamW, DataLoader, mixedPrecision, setup, trainStep } from 'tracefuse/train';

export const devices = ['wasm', 'native', 'webgpu'];

export async function job(device) {
  seed(7);
  const model = new Chain(
    new Conv([3, 3], 1, 4),
    new BatchNorm(4),
    relu,
    flatten,
    new Dense(16, 2),
  );
  freeze(model.layers[0]);
  const half = f16(new Chain(new Dense(2, 3), new BatchNorm(3)));
  const opt = setup(adamW({ lr: (step) => 0.1 / (1 + step), decay: 0.1 }), model);
  const halfOpt = setup(mixedPrecision(adamW()), half);
  const x = randn([8, 1, 4, 4]);
  const loader = new DataLoader([x, randn([8, 2])], { batchSize: 4, shuffle: true });
  const step = await trainStep((m, inputs, y) => mse(m.forward(inputs), y), model, opt, { device });
  return {
    x,
    stored: { model, opt, half, halfOpt, loader },
    compile: () => trace(model, x).compile({ device }),
    /** The losses of one more epoch, and a draw after it. */
    async epoch() {
      const numbers = [];
      for (const batch of loader) numbers.push(await (await step(...batch)).item());
      return [...numbers, await randn([]).item()];
    },
  };
}
