// A character LSTM, trained by truncated backpropagation through time.
import { seed, tensor, trace, type Tensor } from 'tracefuse';
import { Dense, Embedding, Layer, logitCrossEntropy, LSTM, type LSTMState } from 'tracefuse/nn';
import { adam, clipGlobalNorm, optimiserChain, setup, trainStep } from 'tracefuse/train';
import { readOptions } from './options.ts';
import { readCorpus, sample } from './text.ts';

const { data, epochs, limit, device } = readOptions({ epochs: 10 });
const { alphabet, training, validation } = await readCorpus(data, limit);
const [streams, chunk] = [32, 50];

class CharLstm extends Layer {
  embedding = new Embedding(alphabet.length, 32);
  lstm = new LSTM(32, 192);
  head = new Dense(192, alphabet.length);

  forward(tokens: Tensor, state: LSTMState): [logits: Tensor, state: LSTMState] {
    const [outputs, next] = this.lstm.run(this.embedding.forward(tokens), state);
    return [this.head.forward(outputs), next];
  }
}

function loss(m: CharLstm, text: Tensor, state: LSTMState): [Tensor, LSTMState] {
  const [logits, next] = m.forward(text.slice(null, [0, -1]), state);
  return [logitCrossEntropy(logits, text.slice(null, [1, text.shape[1]])), next];
}

/** Reads the text in parallel streams. The state goes on from chunk to chunk; gradients do not. */
async function pass(
  tokens: Int32Array,
  run: (text: Tensor, state: LSTMState) => Promise<[Tensor, LSTMState]>,
): Promise<string> {
  const length = Math.floor(tokens.length / streams);
  const losses: number[] = [];
  let state = model.lstm.initialState(streams);
  for (let start = 0; start + chunk < length; start += chunk) {
    const rows = Array.from({ length: streams }, (_, row) => [
      ...tokens.subarray(row * length + start, row * length + start + chunk + 1),
    ]);
    const [value, next] = await run(tensor(rows, { dtype: 'i32' }), state);
    losses.push(await value.item());
    state = next;
  }
  return (losses.reduce((a, b) => a + b) / losses.length).toFixed(3);
}

seed(0);
const model = new CharLstm();
const opt = setup(optimiserChain(clipGlobalNorm({ omega: 1 }), adam({ lr: 5e-3 })), model);
const step = await trainStep(loss, model, opt, { device });
const measure = await trace((text: Tensor, state: LSTMState) => loss(model, text, state)).compile({
  device,
});
for (let epoch = 1; epoch <= epochs; epoch++) {
  const trainingLoss = await pass(training, step);
  console.log(
    `epoch ${epoch}: loss ${trainingLoss}, validation ${await pass(validation, measure)}`,
  );
}

const next = await trace((token: Tensor, state: LSTMState): [Tensor, LSTMState] => {
  const [logits, after] = model.forward(token, state);
  return [sample(logits), after];
}).compile({ device });
let [token, state] = [tensor([[training[0]]], { dtype: 'i32' }), model.lstm.initialState(1)];
let written = '';
while (written.length < 300) {
  written += alphabet[await token.item()];
  [token, state] = await next(token, state);
}
console.log(`\n${written}`);
