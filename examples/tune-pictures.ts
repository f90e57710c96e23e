// Fine-tunes ResNet-50 on a folder that has a folder of pictures for each class.
import { seed, spec, type Tensor } from 'tracefuse';
import { imageFolder } from 'tracefuse/formats';
import { fromPretrained, type PretrainedModel, savePretrained } from 'tracefuse/models';
import { randomFlip } from 'tracefuse/nn';
import { adamW, DataLoader, evaluate, oneCycle, setup, splitData, train } from 'tracefuse/train';
import { loss, percent } from './classify.ts';
import { readOptions } from './options.ts';

const { data, epochs, limit, device, out } = readOptions({ epochs: 2 });
if (!data) throw new Error('Pass --data with a folder of pictures, such as pets/cats/1.jpg.');
// A ResNet takes any size. For photographs, 224 is slower and better.
const size = 64;
const pictures = await imageFolder(data, { size });

seed(0);
const { model, processor } = await fromPretrained('microsoft/resnet-50', {
  labels: pictures.classes,
  device,
});
const used =
  limit < pictures.length
    ? splitData(pictures, { at: limit / pictures.length, shuffle: true })[0]
    : pictures;
const [training, held] = splitData(used, { at: 0.85, shuffle: true });
const batches = new DataLoader(training, { batchSize: 32, shuffle: true, partial: false });

const lossOf = (m: PretrainedModel, x: Tensor, y: Tensor): ReturnType<typeof loss> =>
  loss(m, processor.normalise(x), y);
const specs = [spec(['batch', 3, size, size]), spec(['batch'], 'i32')];
const score = async (): Promise<string> =>
  percent(
    (await evaluate(lossOf, model, new DataLoader(held, { batchSize: 64 }), { specs, device }))
      .metrics.accuracy,
  );

console.log(`accuracy before ${await score()}`);
const opt = setup(adamW({ lr: oneCycle({ steps: epochs * batches.length, max: 1e-3 }) }), model);
await train((m, x: Tensor, y: Tensor) => lossOf(m, randomFlip(x), y), model, batches, opt, {
  epochs,
  device,
});
console.log(`test accuracy ${await score()}`);
await savePretrained(`${out}/pictures`, { model });
