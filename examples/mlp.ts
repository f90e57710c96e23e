// A two-layer perceptron on MNIST.
import { seed } from 'tracefuse';
import { mnist } from 'tracefuse/formats';
import { Chain, Dense, flatten, relu } from 'tracefuse/nn';
import { adam, DataLoader, evaluate, setup, train } from 'tracefuse/train';
import { loss, percent } from './classify.ts';
import { readOptions } from './options.ts';

const { data: dir, epochs, limit, device } = readOptions({ epochs: 10 });
const digits = await mnist({ dir, limit });

seed(0);
const model = new Chain(flatten, new Dense(784, 32, { activation: relu }), new Dense(32, 10));
const batches = new DataLoader([digits.train.images, digits.train.labels], {
  batchSize: 1024,
  shuffle: true,
});
await train(loss, model, batches, setup(adam({ lr: 3e-4 }), model), { epochs, device });

const test = new DataLoader([digits.test.images, digits.test.labels], { batchSize: 1000 });
const { metrics } = await evaluate(loss, model, test, { device });
console.log(`test accuracy ${percent(metrics.accuracy)}`);
