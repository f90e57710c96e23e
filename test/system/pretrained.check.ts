// Real models from the hub, against transformers and peft.
import test from 'ava';
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import sharp from 'sharp';
import { readSafetensors } from '../../formats/index.ts';
import {
  classifier,
  embedder,
  fromPretrained,
  generator,
  savePretrained,
} from '../../models/index.ts';
import { logitCrossEntropy, lora, mergeLora, testMode, thaw } from '../../nn/index.ts';
import { rand, seed, tensor, trace, where } from '../../tracer/index.ts';
import { adamW, setup, trainStep } from '../../train/index.ts';
import { all } from '../models/support.ts';
import { prepareWebGpu } from '../support/webgpu.ts';
import { run } from './pages.ts';
import { tool } from './tools.ts';

await prepareWebGpu();
seed(0);
const folder = mkdtempSync(join(process.env.CHECKS_SCRATCH, 'pretrained-'));
const picture = join(folder, 'picture.png');
const noise = await rand([40, 56, 3]).mul(255).cast('u8').data();
await sharp(noise, { raw: { width: 56, height: 40, channels: 3 } })
  .resize(421)
  .toFile(picture);

async function python(jobs) {
  const [given, found] = ['jobs.json', 'results.safetensors'].map((name) => join(folder, name));
  writeFileSync(given, JSON.stringify(jobs));
  await run(tool('pytorch', 'python'), ['test/system/pretrained.py', given, found]);
  return readSafetensors(found);
}

const texts = ['Wolfgang lives in Berlin, near the river.', 'I loved it!'];
const spellings = [
  "Don't panic: it's 3.14159, or 1,000,000?",
  '  Two  spaces,\ta tab\n\nand lines \r\n',
  'Crème brûlée, naïve Straße, ＦＵＬＬ ﬁ',
  '日本語のテキスト 한국어 Привет مرحبا',
  'Emoji 👩‍👩‍👧 🇳🇱 and e\u0301',
  'for (let i=0;i<n;i++) { x[i] *= 2; }',
  '',
];
const smol = 'HuggingFaceTB/SmolLM2-135M-Instruct';
const miniLm = 'sentence-transformers/all-MiniLM-L6-v2';
const text = (source, more) => ({ source, texts, spellings, ...more });

/** One of each family. */
const families = {
  llama: text(smol, {
    prompt: [{ role: 'user', content: 'Tell me a long story about a lighthouse.' }],
  }),
  gpt2: text('distilbert/distilgpt2', { prompt: 'The history of the bicycle begins' }),
  bert: text('cross-encoder/ms-marco-MiniLM-L6-v2', {
    texts: [
      ['Where is Berlin?', texts[0]],
      ['Why?', texts[1]],
    ],
  }),
  distilbert: text('distilbert/distilbert-base-uncased-finetuned-sst-2-english'),
  roberta: text('FacebookAI/roberta-base'),
  vit: { source: 'google/vit-base-patch16-224', picture, processor: 'ViTImageProcessorPil' },
  resnet: { source: 'microsoft/resnet-50', picture, processor: 'ConvNextImageProcessorPil' },
};
const others = {
  miniLm: text(miniLm),
  tokens: text('dslim/bert-base-NER'),
  masked: text('google-bert/bert-base-uncased'),
  xlm: text('FacebookAI/xlm-roberta-base'),
};

// Ours first, so that Python reads the cache that we have filled.
for (const { source } of Object.values({ ...families, ...others }))
  await fromPretrained(source, { progress: false });
const recorded = await python({ ...families, ...others });

async function assertNear(t, found, wanted, what, tolerance = 1e-4) {
  t.deepEqual(found.shape, wanted.shape, what);
  const [ours, theirs] = [await found.data(), await wanted.data()];
  const error = ours.reduce((most, x, i) => Math.max(most, Math.abs(x - theirs[i])), 0);
  const largest = theirs.reduce((most, x) => Math.max(most, Math.abs(x)), 0);
  t.log(`${what}: off by ${(error / largest).toExponential(1)} of the largest`);
  t.true(error <= tolerance * largest, what);
}

async function inputsFor({ tokenizer, processor }, job) {
  if (job.picture) return [await processor.batch([job.picture])];
  const { ids, ...inputs } = tokenizer.batch(job.texts);
  return [ids, inputs];
}

/** On a software GPU these take a minute each, and add no kind of kernel. */
const slowOnWebGpu = ['gpt2', 'roberta', 'vit'];

for (const [name, job] of Object.entries({ ...families, ...others })) {
  const devices = ['native', 'wasm', ...(slowOnWebGpu.includes(name) ? [] : ['webgpu'])];
  for (const device of name in families ? devices : ['native']) {
    test.serial(`${job.source} agrees with transformers, on ${device}`, async (t) => {
      const loaded = await fromPretrained(job.source, { device });
      const inputs = await inputsFor(loaded, job);
      if (job.picture) await assertNear(t, inputs[0], recorded[`${name}/pixels`], 'pixels', 1e-6);
      for (const [i, spelling] of (job.spellings ?? []).entries())
        t.deepEqual(
          loaded.tokenizer.encode(spelling),
          await recorded[`${name}/ids${i}`].array(),
          spelling,
        );
      const program = await trace(loaded.model).compile({ device });
      await assertNear(t, await program(...inputs), recorded[`${name}/output`], 'output');
      if (!job.prompt) return;
      const generate = await generator(loaded, { device });
      const prompt =
        typeof job.prompt === 'string' ? job.prompt : loaded.tokenizer.chat(job.prompt);
      // A software GPU takes a second for each.
      const maxTokens = device === 'webgpu' ? 12 : 64;
      const tokens = await all(
        generate(loaded.tokenizer.encode(prompt), { maxTokens, temperature: 0 }),
      );
      t.deepEqual(tokens, (await recorded[`${name}/greedy`].array()).slice(0, maxTokens));
    });
  }
}

test.serial("the README's fine-tuning runs", async (t) => {
  const [, code] = /^```ts fragment\n(.*?)^```$/ms.exec(readFileSync('README.md', 'utf8'));
  mkdirSync('out', { recursive: true });
  writeFileSync('out/readme-tuning.ts', code);
  t.regex(
    await run(process.execPath, ['--import=tsx', 'out/readme-tuning.ts']),
    /'bug'.*'praise'/s,
  );
});

test.serial('the chat command answers each line, and remembers the conversation', async (t) => {
  const input = 'My name is Ada.\nWhat is my name?\n';
  const args = ['--import=tsx', 'cli/main.ts', 'chat', smol, '--max-tokens', '16'];
  const answers = String(execFileSync(process.execPath, args, { input }))
    .trim()
    .split('\n');
  t.regex(answers.at(-1), /Ada/);
});

test.serial('the tasks give the vectors and labels that the models are known for', async (t) => {
  const { mask } = (await fromPretrained(miniLm)).tokenizer.batch(texts);
  const sums = recorded['miniLm/output'].mul(mask.unsqueeze(2)).sum(1);
  const units = sums.div(sums.square().sum(1, { keepDims: true }).sqrt());
  await assertNear(t, await (await embedder(miniLm))(texts), units, 'embeddings');
  const verdicts = await (
    await classifier(families.distilbert.source)
  )(['I loved it!', 'A dull, tiring film.']);
  t.deepEqual(
    verdicts.map(([{ label }]) => label),
    ['POSITIVE', 'NEGATIVE'],
  );
});

const labels = ['no', 'yes'];
const tunings = {
  miniLm: { base: miniLm, options: { labels }, texts, labels: [0, 1], lr: 1e-4 },
  vit: { ...families.vit, base: families.vit.source, options: { labels }, labels: [1], lr: 1e-5 },
  resnet: {
    ...families.resnet,
    base: families.resnet.source,
    options: { labels },
    labels: [1],
    lr: 1e-5,
  },
  llama: { base: smol, texts, adapter: 'LlamaForCausalLM', lr: 1e-3 },
  gpt2: {
    base: families.gpt2.source,
    texts,
    adapter: 'GPT2LMHeadModel',
    lr: 1e-3,
    paths: ['output', 'up'],
  },
};

test.serial(
  'fine-tuning takes the steps of PyTorch, and what is saved loads in Python',
  async (t) => {
    const [jobs, ours] = [{}, {}];
    const save = async (name, job, loaded, inputs) => {
      jobs[name] = { ...job, options: job.theirs, source: join(folder, name) };
      await savePretrained(jobs[name].source, loaded);
      ours[`${name}/output`] = await (await trace(loaded.model).compile())(...inputs);
    };
    for (const [name, job] of Object.entries(tunings)) {
      const loaded = await fromPretrained(job.base, job.options);
      const [model, inputs] = [testMode(loaded.model), await inputsFor(loaded, job)];
      if (job.adapter) lora(model, { rank: 4, alpha: 8, paths: job.paths });
      const targets = job.labels
        ? tensor(job.labels, 'i32')
        : where(inputs[1].mask.gt(0), inputs[0].flip(1), -100);
      await save(`${name}-before`, { ...job, labels: await targets.array() }, loaded, inputs);
      const loss = (m, ...given) =>
        logitCrossEntropy(m.forward(...given), targets, { ignoreIndex: -100 });
      const step = await trainStep(loss, model, setup(adamW({ lr: job.lr, decay: 0.01 }), model));
      const losses = [];
      while (losses.length < 3) losses.push(await (await step(...inputs)).item());
      ours[`${name}-before/losses`] = tensor(losses);
      await save(`${name}-after`, { ...job, labels: undefined }, loaded, inputs);
      if (job.adapter)
        await save(`${name}-merged`, { texts }, { ...loaded, model: mergeLora(model) }, inputs);
    }
    // peft keeps a classifier's head whole, and has one adapter where GPT-2 joins three layers.
    for (const [name, base, adapter, options] of [
      ['joined', families.gpt2.source, 'GPT2LMHeadModel', {}],
      ['headed', miniLm, 'BertForSequenceClassification', { labels }],
    ]) {
      const loaded = await fromPretrained(base, options);
      lora(loaded.model, { rank: 2, paths: ['query', 'value'] });
      if (options.labels) thaw(loaded.model.head);
      for (const { query, value } of loaded.model.blocks)
        for (const {
          adapter: { b },
        } of [query, value])
          b.assign(rand(b.shape).div(20));
      await save(name, { base, adapter, texts }, loaded, await inputsFor(loaded, { texts }));
    }
    const theirs = await python(jobs);
    for (const [key, found] of Object.entries(ours))
      await assertNear(t, found, theirs[key], key, key.endsWith('losses') ? 1e-3 : 1e-4);
  },
);
