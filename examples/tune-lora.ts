// Teaches SmolLM2 to write like Newton, with adapters on weights that stay in bf16.
import { readFile } from 'node:fs/promises';
import { seed, spec, type Tensor } from 'tracefuse';
import { fromPretrained, generator, type PretrainedModel, savePretrained } from 'tracefuse/models';
import { logitCrossEntropy, lora, mergeLora } from 'tracefuse/nn';
import { adamW, DataLoader, evaluate, padBatch, setup, splitData, train } from 'tracefuse/train';
import { readOptions } from './options.ts';

const { data, epochs, limit, device, out } = readOptions({ epochs: 1 });
seed(0);
const { model, tokenizer } = await fromPretrained('HuggingFaceTB/SmolLM2-135M-Instruct', {
  dtype: 'bf16',
  device,
});
lora(model, { rank: 8 });

const text = await readFile(data ?? new URL('data/opticks/opticks.txt', import.meta.url), 'utf8');
const paragraphs = text
  .slice(0, limit)
  .split(/\n\s*\n/)
  .filter(({ length }) => length > 100);
const examples = paragraphs.map((paragraph) => {
  const ids = Int32Array.from(tokenizer.encode(paragraph.replace(/\s+/g, ' '), { truncate: 192 }));
  return [ids.slice(0, -1), ids.slice(1)];
});
const [training, held] = splitData(examples, { at: 0.9 }).map(
  (part) =>
    new DataLoader(part, {
      batchSize: 4,
      shuffle: true,
      sortBy: ([ids]) => ids.length,
      collate: padBatch({ value: [0, -100] }),
    }),
);

const loss = (m: PretrainedModel, x: Tensor, y: Tensor): Tensor =>
  logitCrossEntropy(m.forward(x), y, { ignoreIndex: -100 });
const tokens = spec(['batch', 'time'], 'i32');
const options = { specs: [tokens, tokens], device };
const perplexity = async (): Promise<string> =>
  Math.exp((await evaluate(loss, model, held, options)).loss).toFixed(2);

console.log(`perplexity before ${await perplexity()}`);
await train(loss, model, training, setup(adamW({ lr: 1e-3 }), model), { ...options, epochs });
console.log(`perplexity after ${await perplexity()}`);

await savePretrained(`${out}/newton-adapters`, { model });
await savePretrained(`${out}/newton`, { model: mergeLora(model), tokenizer });
const generate = await generator(`${out}/newton`, { quantize: 8, device });
for await (const piece of generate('The Colours of the Rainbow', {
  maxTokens: 64,
  repetitionPenalty: 1.2,
}))
  process.stdout.write(piece);
console.log();
