// A LeNet-style network on CIFAR-10.
import { seed } from 'tracefuse';
import { cifar10 } from 'tracefuse/formats';
import { Chain, Conv, Dense, flatten, MaxPool, relu } from 'tracefuse/nn';
import { DataLoader, evaluate, momentum, setup, train } from 'tracefuse/train';
import { loss, percent } from './classify.ts';
import { readOptions } from './options.ts';

const { data: dir, epochs, limit, device } = readOptions({ epochs: 10 });
const pictures = await cifar10({ dir, limit });

seed(0);
const model = new Chain(
  new Conv([5, 5], 3, 16, { activation: relu }),
  new MaxPool([2, 2]),
  new Conv([5, 5], 16, 8, { activation: relu }),
  new MaxPool([2, 2]),
  flatten,
  new Dense(200, 120, { activation: relu }),
  new Dense(120, 84, { activation: relu }),
  new Dense(84, 10),
);
const batches = new DataLoader([pictures.train.images, pictures.train.labels], {
  batchSize: 1000,
  shuffle: true,
});
await train(loss, model, batches, setup(momentum({ lr: 0.01 }), model), { epochs, device });

const test = new DataLoader([pictures.test.images, pictures.test.labels], { batchSize: 1000 });
const { metrics } = await evaluate(loss, model, test, { device });
console.log(`test accuracy ${percent(metrics.accuracy)}`);
