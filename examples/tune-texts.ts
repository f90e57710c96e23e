// Fine-tunes MiniLM to tell which collection a saying comes from, and saves it for Python too.
import { seed, spec, type Tensor } from 'tracefuse';
import { classifier, fromPretrained, type PretrainedModel, savePretrained } from 'tracefuse/models';
import { logitCrossEntropy, oneCold } from 'tracefuse/nn';
import {
  adamW,
  DataLoader,
  evaluate,
  oneCycle,
  padBatch,
  setup,
  splitData,
  train,
} from 'tracefuse/train';
import { percent } from './classify.ts';
import { readOptions } from './options.ts';
import { classes, readSayings } from './sayings.ts';

const { data, epochs, limit, device, out } = readOptions({ epochs: 3 });
seed(0);
const { model, tokenizer } = await fromPretrained('sentence-transformers/all-MiniLM-L6-v2', {
  labels: classes,
  device,
});

const examples = (await readSayings(data, limit)).map(({ text, label }) => ({
  ids: Int32Array.from(tokenizer.encode(text, { truncate: 96 })),
  label,
}));
const [training, held] = splitData(examples, { at: 0.85, shuffle: true }).map(
  (part) =>
    new DataLoader(part, {
      batchSize: 16,
      shuffle: true,
      sortBy: ({ ids }) => ids.length,
      collate: padBatch({ mask: true }),
    }),
);

function loss(
  m: PretrainedModel,
  { ids, mask, label }: Record<string, Tensor>,
): { loss: Tensor; accuracy: Tensor } {
  const [logits, labels] = [m.forward(ids, { mask }), label.cast('i32')];
  return { loss: logitCrossEntropy(logits, labels), accuracy: oneCold(logits).eq(labels) };
}

const specs = [
  {
    ids: spec(['batch', 'time'], 'i32'),
    label: spec(['batch']),
    mask: spec(['batch', 'time'], 'bool'),
  },
];
const score = async (): Promise<string> =>
  percent((await evaluate(loss, model, held, { specs, device })).metrics.accuracy);

console.log(`accuracy before ${await score()}`);
const opt = setup(adamW({ lr: oneCycle({ steps: epochs * training.length, max: 1e-4 }) }), model);
await train(loss, model, training, opt, { epochs, specs, device });
console.log(`test accuracy ${await score()}`);

await savePretrained(`${out}/sayings`, { model, tokenizer });
const classify = await classifier(`${out}/sayings`, { device });
const [[best]] = await classify(['My program compiles, so it must be right.']);
console.log(best);
