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
  Dropout,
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
const up = { stride: 2, pad: 1, bias: false, init };
const generator = new Chain(
  new Dense(noiseSize, 256 * 7 * 7, { bias: false, init }),
  new BatchNorm(256 * 7 * 7),
  (x) => relu(x).reshape([-1, 256, 7, 7]),
  new ConvTranspose([5, 5], 256, 128, { ...up, stride: 1, pad: 2 }),
  new BatchNorm(128),
  relu,
  new ConvTranspose([4, 4], 128, 64, up),
  new BatchNorm(64),
  relu,
  new ConvTranspose([4, 4], 64, 1, { ...up, activation: tanh }),
);
const down = { stride: 2, pad: 1, init, activation: (x: Tensor) => leakyRelu(x, 0.2) };
const discriminator = new Chain(
  new Conv([4, 4], 1, 64, down),
  new Dropout(0.3),
  new Conv([4, 4], 64, 128, down),
  new Dropout(0.3),
  flatten,
  new Dense(128 * 7 * 7, 1),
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
