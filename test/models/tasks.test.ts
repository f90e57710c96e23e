import test from 'ava';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { classifier, embedder, fromPretrained, generator } from '../../models/index.ts';
import { spelt, until } from '../../models/tasks/pieces.ts';
import { sample, settingsOf } from '../../models/tasks/sampling.ts';
import { softmax } from '../../nn/index.ts';
import { Rng, stack, tensor, trace, zeros } from '../../tracer/index.ts';
import { assertClose } from '../support/devices.ts';
import { all, edited, expected, fixture, picture, prompt } from './support.ts';

process.env.TRACEFUSE_DEVICE ??= 'wasm';

const chatModel = await fromPretrained(fixture('llama-chat'));
const chat = await generator(chatModel);
const texts = [
  'the cat sat on the mat.',
  'dogs?',
  'A dog ran',
  'the running cats sat on a dog on a mat .',
];

test.serial('a tokenizer encodes, pads, cuts and decodes', async (t) => {
  const { tokenizer } = await fromPretrained(fixture('bert'));
  t.deepEqual(tokenizer.encode('The dogs flew'), [2, 5, 8, 13, 0, 3]);
  t.is(tokenizer.decode([2, 5, 8, 13, 3], { special: false }), 'the dogs');
  const { ids, mask, types } = tokenizer.batch([['cat', 'a dog sat on a mat'], 'dog'], {
    truncate: 6,
  });
  t.deepEqual(await stack([ids, mask, types], 1).array(), [
    [
      [2, 7, 3, 6, 8, 3],
      [1, 1, 1, 1, 1, 1],
      [0, 0, 0, 1, 1, 1],
    ],
    [
      [2, 8, 3, 1, 1, 1],
      [1, 1, 1, 0, 0, 0],
      [0, 0, 0, 0, 0, 0],
    ],
  ]);
  t.throws(() => tokenizer.batch(['a', 'cat '.repeat(30)]), {
    message: /Text 1 has 32 tokens.*truncate/,
  });
  t.throws(() => tokenizer.chat([{ role: 'user', content: 'hi' }]), {
    message: /no chat template/,
  });
  t.is(
    chatModel.tokenizer.chat([{ role: 'user', content: '{{ 1 }}' }]),
    '<s>user:{{ 1 }}</s><s>assistant:',
  );
});

test.serial('an embedder pools as its files say, whatever a text is batched with', async (t) => {
  const modules = [
    { type: 'x.Transformer', path: '' },
    { type: 'x.Pooling', path: 'pool' },
    { type: 'x.Normalize', path: 'unit' },
  ];
  const folder = edited(t, 'bert', { 'modules.json': JSON.stringify(modules) });
  await t.throwsAsync(embedder(folder), { message: /has no pool\/config.json/ });
  mkdirSync(join(folder, 'pool'));
  writeFileSync(
    join(folder, 'pool/config.json'),
    '{ "pooling_mode_cls_token": true, "pooling_mode_mean_tokens": true }',
  );
  const [embed, { model, tokenizer }] = [
    await embedder(folder),
    await fromPretrained(folder, { device: 'reference' }),
  ];
  const alone = texts.map((text) => {
    const hidden = model.forward(tokenizer.batch([text]).ids).slice(0);
    const joined = stack([hidden.slice(0), hidden.mean(0)]).reshape([16]);
    return joined.div(joined.square().sum().sqrt());
  });
  const [forward, backward] = await Promise.all([embed(texts), embed(texts.toReversed())]);
  await assertClose(t, forward, stack(alone));
  await assertClose(t, backward.flip(0), forward);
  t.deepEqual((await embed([])).shape, [0, 16]);
  await t.throwsAsync(embed(['cat '.repeat(30)]), { message: /past the model's context of 24/ });
  await assertClose(
    t,
    await embed(['cat '.repeat(30)], { truncate: true }),
    await embed(['cat '.repeat(22)]),
  );
});

test.serial('a classifier ranks every label, for pairs and for pictures', async (t) => {
  const [text, vision] = await Promise.all(
    ['bert-pairs', 'vit'].map((name) => fromPretrained(fixture(name))),
  );
  const pair = ['the cat', 'a dog ran'];
  const { ids, ...inputs } = text.tokenizer.batch([pair]);
  for (const [source, input, logits, labels] of [
    [text, pair, text.model.forward(ids, inputs), ['no', 'maybe', 'yes']],
    [
      vision,
      picture,
      vision.model.forward(await vision.processor.batch([picture])),
      ['LABEL_0', 'LABEL_1'],
    ],
  ]) {
    const [, found] = await (await classifier(source))([input, input]);
    const [scores, order] = softmax(logits).slice(0).topK(labels.length);
    t.deepEqual(
      found.map(({ label }) => label),
      (await order.array()).map((id) => labels[id]),
    );
    await assertClose(
      t,
      scores,
      found.map(({ score }) => score),
    );
  }
  await t.throwsAsync(classifier(fixture('bert')), { message: /BertModel.*labels/ });
  await t.throwsAsync(generator(fixture('bert')), { message: /does not predict the next token/ });
});

for (const name of ['gpt2', 'qwen2']) {
  test.serial(`${name} generates the greedy tokens of transformers`, async (t) => {
    const generate = await generator(fixture(name));
    t.deepEqual(
      await all(generate(prompt, { maxTokens: 20, temperature: 0 })),
      expected[name].greedy,
    );
    await t.throwsAsync(all(generate(prompt, { maxTokens: 99 })), {
      message: /past the model's context.*maxTokens/,
    });
    await t.throwsAsync(all(generate(Array(99).fill(1))), {
      message: /past the model's context.*Shorten/,
    });
    await t.throwsAsync(all(generate([1, 40])), { message: /40 is no token id/ });
    await t.throwsAsync(all(generate('text')), { message: /needs a tokenizer/ });
  });
}

test.serial(
  'generations that overlap, stop early or share a start give what each does alone',
  async (t) => {
    const { greedy } = expected['llama-chat'];
    const drawn = () => all(chat(prompt, { maxTokens: 20, temperature: 5, seed: 3 }));
    const alone = await drawn();
    t.notDeepEqual(alone, greedy);
    const abandoned = chat(prompt.toReversed())[Symbol.asyncIterator]();
    await abandoned.next();
    t.deepEqual(await Promise.all([all(chat(prompt, { maxTokens: 20 })), drawn()]), [
      greedy,
      alone,
    ]);

    const stopping = new AbortController();
    const early = [];
    for await (const id of chat(prompt, { signal: stopping.signal }))
      if (early.push(id) === 3) stopping.abort();
    t.deepEqual(early, greedy.slice(0, 3));
    t.deepEqual(
      await all(chat([...prompt, ...greedy.slice(0, 7)], { maxTokens: 13 })),
      greedy.slice(7),
    );
    t.deepEqual(
      await all(chat(prompt, { stop: alone[4], temperature: 5, seed: 3 })),
      alone.slice(0, alone.indexOf(alone[4])),
    );
  },
);

test.serial('a timer is heard during generation', async (t) => {
  await all(chat(prompt, { maxTokens: 1 }));
  const signal = AbortSignal.timeout(1);
  for (let round = 0; round < 1000 && !signal.aborted; round++)
    await all(chat(prompt, { maxTokens: 50, signal }));
  t.true(signal.aborted);
});

test.serial('a cache grows, and a long prompt is taken in parts', async (t) => {
  const whole = await trace(chatModel.model).compile();
  for (const length of [250, 300]) {
    const long = Array.from({ length }, (_, i) => (i * i + length) % 250);
    const tokens = await all(chat(long, { maxTokens: 12 }));
    const logits = await whole(tensor([[...long, ...tokens]], 'i32'));
    t.deepEqual(
      tokens,
      await logits
        .slice(0, [length - 1, length + 11])
        .argMax(1)
        .array(),
    );
  }
});

test.serial('a conversation is answered in text, up to a stop', async (t) => {
  const [messages, options] = [
    [{ role: 'user', content: 'hi' }],
    { maxTokens: 60, temperature: 9, seed: 1 },
  ];
  const { tokenizer } = chatModel;
  const ids = await all(chat(tokenizer.encode(tokenizer.chat(messages)), options));
  const text = (await all(chat(messages, options))).join('');
  t.is(text, tokenizer.decode(ids, { special: false }).replace(/\uFFFD+$/, ''));
  const [stop] = /[!-~]{2}/.exec(text.slice(5));
  t.is(
    (await all(chat(messages, { ...options, stop }))).join(''),
    text.slice(0, text.indexOf(stop)),
  );
});

test.serial('pieces are whole characters, and hold back the start of a stop', async (t) => {
  const bytes = [...new TextEncoder().encode('é 😀 <end> x')];
  const pieces = () => spelt(bytes, [], (ids) => new TextDecoder().decode(Uint8Array.from(ids)));
  t.deepEqual(await all(until(pieces(), ['<end>'])), ['é', ' ', '😀', ' ']);
  t.deepEqual((await all(until(pieces(), ['<enx', ' xy']))).slice(3), ['<end', '>', ' x']);
});

test.serial('draws keep to the top k and p, with their probabilities', async (t) => {
  const logits = tensor([0.1, 0.4, 0.05, 0.25, 0.2]).log();
  const [draw, rng] = [await trace(sample).compile(), new Rng(0)];
  const plain = { temperature: 1, topK: Infinity, topP: 1, repetitionPenalty: 1 };
  for (const [settings, wanted] of [
    [{}, [0.1, 0.4, 0.05, 0.25, 0.2]],
    [{ topK: 2 }, [0, 0.62, 0, 0.38, 0]],
    [{ topP: 0.7 }, [0, 0.47, 0, 0.29, 0.24]],
    [{ topK: 3, topP: 0.7, temperature: 0.5 }, [0, 0.72, 0, 0.28, 0]],
    [{ temperature: 0, repetitionPenalty: 2 }, [0, 0, 0, 1, 0]],
  ]) {
    const shares = [0, 0, 0, 0, 0];
    for (let i = 0; i < 1000; i++) {
      const token = await draw(
        logits,
        settingsOf({ ...plain, ...settings }),
        zeros([5], 'bool').set(1, true),
        rng,
      );
      shares[await token.item()] += 1 / 1000;
    }
    t.true(
      wanted.every((share, id) => Math.abs(shares[id] - share) <= (share && 0.05)),
      `${shares}`,
    );
  }
});
