// A small ConvNet on MNIST, with augmentation, and the model chosen on a validation split.
import { arange, randInt, randn, seed, type Tensor } from 'tracefuse';
import { mnist } from 'tracefuse/formats';
import { Chain, Conv, Dense, flatten, Layer, MaxPool, relu } from 'tracefuse/nn';
import {
  adam,
  cosAnneal,
  DataLoader,
  evaluate,
  keepBest,
  reduceOnPlateau,
  setup,
  splitData,
  train,
} from 'tracefuse/train';
import { loss, percent } from './classify.ts';
import { readOptions } from './options.ts';

/** In training, moves each picture by up to two pixels and adds noise, within the compiled step. */
class Jitter extends Layer {
  forward(images: Tensor): Tensor {
    if (!this.isTraining()) return images;
    const starts = (): Tensor => randInt(0, 5, [images.shape[0], 1, 1, 1]);
    const rows = starts().add(arange(28, 'i32').reshape([28, 1]));
    const columns = starts().add(arange(28, 'i32'));
    const padded = images.pad([
      [0, 0],
      [0, 0],
      [2, 2],
      [2, 2],
    ]);
    const moved = padded.takeAlong(rows, 2).takeAlong(columns, 3);
    return moved.add(randn(images.shape).mul(0.1));
  }
}

const { data: dir, epochs, limit, device } = readOptions({ epochs: 20 });
const digits = await mnist({ dir, limit });

seed(0);
const block = (inputs: number, outputs: number): Chain =>
  new Chain(new Conv([3, 3], inputs, outputs, { pad: 1, activation: relu }), new MaxPool([2, 2]));
const model = new Chain(
  new Jitter(),
  block(1, 16),
  block(16, 32),
  block(32, 32),
  flatten,
  new Dense(288, 10),
);

const [training, held] = splitData([digits.train.images, digits.train.labels], {
  at: 11 / 12,
  shuffle: true,
});
const batches = new DataLoader(training, { batchSize: 128, shuffle: true });
const lr = cosAnneal({ max: 3e-3, period: epochs * batches.length });
const byAccuracy = { monitor: 'accuracy', mode: 'max' } as const;
await train(loss, model, batches, setup(adam({ lr }), model), {
  epochs,
  device,
  validation: new DataLoader(held, { batchSize: 250 }),
  callbacks: [reduceOnPlateau({ ...byAccuracy, patience: 5, factor: 0.1 }), keepBest(byAccuracy)],
});

const test = new DataLoader([digits.test.images, digits.test.labels], { batchSize: 250 });
const { metrics } = await evaluate(loss, model, test, { device });
console.log(`test accuracy ${percent(metrics.accuracy)}`);
