// Tells which collection a saying comes from. Texts have any length, and one program takes them all.

import { seed, spec, where, type Tensor } from 'tracefuse';
import { Dense, Dropout, Embedding, GRU, Layer, logitCrossEntropy, oneCold } from 'tracefuse/nn';
import {
  adamW,
  confusion,
  DataLoader,
  padBatch,
  precisionRecall,
  setup,
  splitData,
  train,
} from 'tracefuse/train';
import { percent } from './classify.ts';
import { readOptions } from './options.ts';
import { classes, readSayings } from './sayings.ts';

const { data, epochs, limit, device } = readOptions({ epochs: 3 });
const vocabulary = new Map([['', 0]]);
const idOf = (word: string): number =>
  vocabulary.get(word) ?? vocabulary.set(word, vocabulary.size).size - 1;

const examples = (await readSayings(data, limit)).map(({ text, label }) => ({
  words: Int32Array.from(text.toLowerCase().match(/\w+|\S/g)!, idOf),
  label,
}));

class Classifier extends Layer {
  embed = new Embedding(vocabulary.size, 64);
  dropout = new Dropout(0.5);
  read = new GRU(64, 64, { bidirectional: true });
  head = new Dense(128, classes.length);

  forward(words: Tensor, mask: Tensor): Tensor {
    const embedded = this.dropout.forward(this.embed.forward(words));
    const states = this.read.forward(embedded, undefined, { lengths: mask.sum(1) });
    return this.head.forward(where(mask.unsqueeze(2), states, -1).max(1));
  }
}

const batchesOf = (part: typeof examples, shuffle: boolean): DataLoader =>
  new DataLoader(part, {
    batchSize: 32,
    shuffle,
    sortBy: ({ words }) => words.length,
    collate: padBatch({ mask: true }),
  });

seed(0);
const model = new Classifier();
const [training, held] = splitData(examples, { at: 0.85, shuffle: true });
const history = await train(
  (m, { words, mask, label }: Record<string, Tensor>) => {
    const [logits, labels] = [m.forward(words, mask), label.cast('i32')];
    const counts = confusion(logits, labels, classes.length);
    return {
      loss: logitCrossEntropy(logits, labels, { smoothing: 0.1 }),
      accuracy: oneCold(logits).eq(labels),
      counts,
    };
  },
  model,
  batchesOf(training, true),
  setup(adamW({ lr: 1e-2, decay: 0.1 }), model, [[(_, weight) => weight.rank < 2, { decay: 0 }]]),
  {
    epochs,
    device,
    validation: batchesOf(held, false),
    specs: [
      {
        words: spec(['batch', 'time'], 'i32'),
        label: spec(['batch']),
        mask: spec(['batch', 'time'], 'bool'),
      },
    ],
  },
);

const { recall, accuracy } = precisionRecall(history.at(-1)!.validation!.metrics.counts);
for (const [i, name] of classes.entries()) console.log(`${name}: ${percent(recall[i])} found`);
console.log(`test accuracy ${percent(accuracy)}`);
