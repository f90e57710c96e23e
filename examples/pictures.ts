// Classifies the pictures in a folder that has a folder for each class, with augmentation in the step.
import { seed, type Tensor } from 'tracefuse';
import { imageFolder } from 'tracefuse/formats';
import {
  BatchNorm,
  Chain,
  colorJitter,
  Conv,
  Dense,
  flatten,
  MaxPool,
  randomAffine,
  randomFlip,
  relu,
} from 'tracefuse/nn';
import { adamW, DataLoader, evaluate, oneCycle, setup, splitData, train } from 'tracefuse/train';
import { loss, percent } from './classify.ts';
import { readOptions } from './options.ts';

const { data, epochs, device } = readOptions({ epochs: 10 });
if (!data) throw new Error('Pass --data with a folder of pictures, such as pets/cats/1.jpg.');
const pictures = await imageFolder(data, { size: 32 });

seed(0);
const block = (inputs: number, outputs: number): Chain =>
  new Chain(
    new Conv([3, 3], inputs, outputs, { pad: 1, bias: false }),
    new BatchNorm(outputs),
    relu,
    new MaxPool([2, 2]),
  );
const model = new Chain(
  block(3, 16),
  block(16, 32),
  block(32, 64),
  flatten,
  new Dense(1024, pictures.classes.length),
);

function augmented(images: Tensor): Tensor {
  const moved = randomAffine(randomFlip(images), { degrees: 8, translate: 0.05, scale: 0.1 });
  return colorJitter(moved, { brightness: 0.2, contrast: 0.2 });
}

const [training, held] = splitData(pictures, { at: 0.85, shuffle: true });
const batches = new DataLoader(training, { batchSize: 32, shuffle: true, partial: false });
const opt = setup(adamW({ lr: oneCycle({ steps: epochs * batches.length, max: 3e-3 }) }), model);
await train((m, x: Tensor, y: Tensor) => loss(m, augmented(x), y), model, batches, opt, {
  epochs,
  device,
});

const { metrics } = await evaluate(loss, model, new DataLoader(held, { batchSize: 100 }), {
  device,
});
console.log(`test accuracy ${percent(metrics.accuracy)}`);
