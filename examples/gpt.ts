// A small GPT that predicts characters.
import { arange, seed, tensor, trace, type Tensor } from 'tracefuse';
import {
  Chain,
  Dense,
  Embedding,
  gelu,
  Layer,
  LayerNorm,
  logitCrossEntropy,
  MultiHeadAttention,
} from 'tracefuse/nn';
import { adamW, DataLoader, keepBest, oneCycle, setup, train, type Dataset } from 'tracefuse/train';
import { readOptions } from './options.ts';
import { readCorpus, sample } from './text.ts';

const { data, epochs, limit, device } = readOptions({ epochs: 6 });
const { alphabet, training, validation } = await readCorpus(data, limit);
const [context, width] = [64, 128];

class Block extends Layer {
  attend = new Chain(
    new LayerNorm(width),
    new MultiHeadAttention(width, { heads: 4, causal: true }),
  );
  mix = new Chain(
    new LayerNorm(width),
    new Dense(width, 4 * width, { activation: gelu }),
    new Dense(4 * width, width),
  );

  forward(x: Tensor): Tensor {
    const attended = x.add(this.attend.forward(x));
    return attended.add(this.mix.forward(attended));
  }
}

class Gpt extends Layer {
  characters = new Embedding(alphabet.length, width);
  positions = new Embedding(context, width);
  blocks = new Chain(Array.from({ length: 4 }, () => new Block()));
  head = new Chain(new LayerNorm(width), new Dense(width, alphabet.length));

  forward(tokens: Tensor): Tensor {
    const places = this.positions.forward(arange(tokens.shape[1], 'i32'));
    return this.head.forward(this.blocks.forward(this.characters.forward(tokens).add(places)));
  }
}

/** Each example is a stretch of text, and the same stretch one character on. */
function stretches(tokens: Int32Array): Dataset<[Int32Array, Int32Array]> {
  const from = (start: number): Int32Array => tokens.subarray(start, start + context);
  return {
    length: Math.floor((tokens.length - 1) / context),
    get: (index) => [from(index * context), from(index * context + 1)],
  };
}

seed(0);
const model = new Gpt();
const batches = new DataLoader(stretches(training), {
  batchSize: 16,
  shuffle: true,
  partial: false,
});
const lr = oneCycle({ steps: epochs * batches.length, max: 2e-3, rise: 0.1 });
const loss = (m: Gpt, x: Tensor, y: Tensor): Tensor => logitCrossEntropy(m.forward(x), y);
await train(loss, model, batches, setup(adamW({ lr, decay: 0.1 }), model), {
  epochs,
  device,
  validation: new DataLoader(stretches(validation), { batchSize: 16, partial: false }),
  callbacks: [keepBest()],
});

const next = await trace((tokens: Tensor) => sample(model.forward(tokens).slice(0, -1))).compile({
  device,
});
const written = [...validation.subarray(0, context)];
while (written.length < context + 300) {
  written.push(await (await next(tensor([written.slice(-context)], { dtype: 'i32' }))).item());
}
console.log(written.map((token) => alphabet[token]).join(''));
