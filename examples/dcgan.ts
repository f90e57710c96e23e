// A convolutional GAN, which writes a grid of its digits after each epoch.
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { encode } from 'fast-png';
import { randn, seed, trace, type Tensor } from 'tracefuse';
import { mnist } from 'tracefuse/formats';
import {
  BatchNorm,
  Chain,
  Conv,
  ConvTranspose,
  Dense,
  flatten,
  leakyRelu,
  relu,
  tanh,
} from 'tracefuse/nn';
import { adam, DataLoader } from 'tracefuse/train';
import { adversarialStep, describeLosses, grid, noiseSize } from './adversarial.ts';
import { readOptions } from './options.ts';

const { data: dir, epochs, limit, device, out } = readOptions({ epochs: 5 });
const { images } = (await mnist({ dir, limit })).train;

seed(0);
const init = (shape: readonly number[]): Tensor => randn(shape).mul(0.02);
const strided = { stride: 2, pad: 1, bias: false, init };
const generator = new Chain(
  new Dense(noiseSize, 64 * 7 * 7, { bias: false, init }),
  (x) => x.reshape([-1, 64, 7, 7]),
  new BatchNorm(64),
  relu,
  new ConvTranspose([4, 4], 64, 32, strided),
  new BatchNorm(32),
  relu,
  new ConvTranspose([4, 4], 32, 1, { ...strided, activation: tanh }),
);
const leaky = (x: Tensor): Tensor => leakyRelu(x, 0.2);
const discriminator = new Chain(
  new Conv([4, 4], 1, 32, { ...strided, activation: leaky }),
  new Conv([4, 4], 32, 64, strided),
  new BatchNorm(64),
  leaky,
  flatten,
  new Dense(64 * 7 * 7, 1, { init }),
);

const rule = adam({ lr: 2e-4, betas: [0.5, 0.999] });
const step = await trace(adversarialStep(generator, discriminator, rule)).compile({ device });
const batches = new DataLoader(images, { batchSize: 128, shuffle: true, partial: false });
const noise = randn([32, noiseSize]);
const paint = await trace(() => grid(generator.forward(noise), 8).mul(255).round()).compile({
  device,
});

await mkdir(out, { recursive: true });
for (let epoch = 1; epoch <= epochs; epoch++) {
  let losses: Tensor[] = [];
  for (const batch of batches) losses = await step(batch);

  const picture = await paint();
  const [height, width] = picture.shape;
  const path = join(out, `dcgan-${epoch}.png`);
  await writeFile(
    path,
    encode({ width, height, channels: 1, data: new Uint8Array(await picture.data()) }),
  );
  console.log(`${await describeLosses(epoch, losses)}; wrote ${path}`);
}
