// A GAN of dense layers, which draws its digits in the terminal.
import { randn, seed, trace, type Tensor } from 'tracefuse';
import { mnist } from 'tracefuse/formats';
import { Chain, Dense, Dropout, flatten, leakyRelu, tanh } from 'tracefuse/nn';
import { adam, DataLoader } from 'tracefuse/train';
import { adversarialStep, describeLosses, grid, noiseSize } from './adversarial.ts';
import { readOptions } from './options.ts';

const { data: dir, epochs, limit, device } = readOptions({ epochs: 15 });
const { images } = (await mnist({ dir, limit })).train;

seed(0);
const activation = (x: Tensor): Tensor => leakyRelu(x, 0.2);
const generator = new Chain(
  new Dense(noiseSize, 256, { activation }),
  new Dense(256, 512, { activation }),
  new Dense(512, 784, { activation: tanh }),
  (x) => x.reshape([-1, 1, 28, 28]),
);
const discriminator = new Chain(
  flatten,
  new Dense(784, 256, { activation }),
  new Dropout(0.3),
  new Dense(256, 128, { activation }),
  new Dropout(0.3),
  new Dense(128, 1),
);

const rule = adam({ lr: 4e-4, betas: [0.5, 0.999] });
const step = await trace(adversarialStep(generator, discriminator, rule)).compile({ device });
const batches = new DataLoader(images, { batchSize: 128, shuffle: true, partial: false });
const noise = randn([3, noiseSize]);

for (let epoch = 1; epoch <= epochs; epoch++) {
  let losses: Tensor[] = [];
  for (const batch of batches) losses = await step(batch);
  console.log(await describeLosses(epoch, losses));
  if (epoch % 5 === 0 || epoch === epochs)
    console.log(await draw(grid(generator.forward(noise), 3)));
}

/** A character is twice as tall as it is wide, so each stands for two rows of pixels. */
async function draw(picture: Tensor): Promise<string> {
  const shades = ' ░▒▓█';
  const levels = picture
    .reshape([14, 2, -1])
    .mean(1)
    .mul(shades.length - 1)
    .round();
  const rows = (await levels.array()) as number[][];
  return rows.map((row) => row.map((level) => shades[level]).join('')).join('\n');
}
