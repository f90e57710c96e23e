// Linear regression on a table: a penguin's mass from its beak and flipper.
import { seed, type Tensor } from 'tracefuse';
import { readCsv } from 'tracefuse/formats';
import { Dense, mse } from 'tracefuse/nn';
import { evaluate, momentum, setup, splitData, train } from 'tracefuse/train';
import { readOptions } from './options.ts';

const { data, epochs, device } = readOptions({ epochs: 300 });
const features = ['Beak Length (mm)', 'Beak Depth (mm)', 'Flipper Length (mm)'];
const file = data ?? new URL('data/penguins/penguins.csv', import.meta.url);
const { values } = await readCsv(file, { columns: [...features, 'Body Mass (g)'] });

// Columns are standardised by the training rows alone, so the test rows stay unseen.
seed(0);
const [training, test] = splitData(values, { at: 0.8, shuffle: true });
const [mean, spread] = [training.mean(0), training.std(0)];
const asBatch = (rows: Tensor): Tensor[] => rows.sub(mean).div(spread).split([3, 1], 1);

const model = new Dense(3, 1);
const loss = (m: Dense, x: Tensor, y: Tensor): Tensor => mse(m.forward(x), y);
const opt = setup(momentum({ lr: 0.05 }), model);
await train(loss, model, [asBatch(training)], opt, { epochs, device, progress: false });

const [weights, spreads] = [await model.weight.data(), await spread.data()];
for (const [index, name] of features.entries()) {
  console.log(`${name}: ${((weights[index] * spreads[3]) / spreads[index]).toFixed(1)} g per mm`);
}
const result = await evaluate(loss, model, [asBatch(test)], { device });
console.log(`test error ${(Math.sqrt(result.loss) * spreads[3]).toFixed(0)} g (root mean square)`);
console.log(`spread of masses ${spreads[3].toFixed(0)} g`);
