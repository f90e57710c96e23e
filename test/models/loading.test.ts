import test from 'ava';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readSafetensors, writeSafetensors } from '../../formats/index.ts';
import { fromPretrained, savePretrained } from '../../models/index.ts';
import { lora, loraState, mergeLora, quantize, stateDict, thaw } from '../../nn/index.ts';
import { rand, randn, seed, spec, trace, zeros } from '../../tracer/index.ts';
import { assertClose } from '../support/devices.ts';
import { edited, expected, fixture, outputOf, picture, scratch } from './support.ts';

// The system checks run real models on every backend.
process.env.TRACEFUSE_DEVICE ??= 'reference';

async function assertRecorded(t, model, name) {
  const output = outputOf(model);
  t.deepEqual(output.shape, expected[name].shape);
  await assertClose(
    t,
    output.rank === 3 ? output.slice(null, 3) : output,
    Float32Array.from(expected[name].last),
    5e-5,
  );
}

for (const name of Object.keys(expected)) {
  test.serial(`${name} computes what transformers does, and is saved as it came`, async (t) => {
    const loaded = await fromPretrained(fixture(name), { dtype: 'bf16' });
    await assertRecorded(t, loaded.model, name);
    const folder = scratch(t);
    await savePretrained(folder, loaded);
    const original = join(
      fixture(name),
      name === 'llama' ? 'model.safetensors.index.json' : 'model.safetensors',
    );
    const [before, after] = await Promise.all(
      [original, join(folder, 'model.safetensors')].map(readSafetensors),
    );
    t.deepEqual(Object.keys(after).sort(), Object.keys(before).sort());
    for (const key in before) t.deepEqual(await after[key].data(), await before[key].data(), key);
    if (expected[name].pixels) {
      const { processor } = await fromPretrained(folder);
      await assertClose(
        t,
        await processor.batch([picture]),
        Float32Array.from(expected[name].pixels),
      );
    }
  });
}

test.serial('rotary scaling is read in the spelling of transformers 4', async (t) => {
  const rope_scaling = { type: 'yarn', factor: 4, original_max_position_embeddings: 16 };
  const config = {
    rope_parameters: undefined,
    layer_types: undefined,
    rope_theta: 50,
    rope_scaling,
  };
  await assertRecorded(
    t,
    (await fromPretrained(edited(t, 'qwen2', { 'config.json': config }))).model,
    'qwen2',
  );
});

test.serial('loading draws no random number, and quantises as quantize does', async (t) => {
  seed(1);
  const [plain, narrow] = await Promise.all(
    [{}, { quantize: 8 }].map((options) => fromPretrained(fixture('gpt2'), options)),
  );
  const next = await rand().item();
  seed(1);
  t.is(next, await rand().item());
  const wanted = quantize(plain.model);
  t.deepEqual(Object.keys(stateDict(narrow.model)), Object.keys(stateDict(wanted)));
  await assertClose(t, outputOf(narrow.model), outputOf(wanted));
  const folder = scratch(t);
  await savePretrained(folder, narrow);
  await assertClose(t, outputOf((await fromPretrained(folder)).model), outputOf(wanted), 1e-3);
});

test.serial('labels put a new head on the body, which is saved with them', async (t) => {
  const labels = ['a', 'b', 'c', 'd'];
  for (const [name, options, shape] of [
    ['bert', {}, [2, 4]],
    ['roberta-masked', { perToken: true }, [2, 9, 4]],
    ['distilbert-tokens', {}, [2, 9, 4]],
    ['gpt2', { quantize: 8 }, [2, 4]],
    ['resnet', {}, [2, 4]],
  ]) {
    const { model } = await fromPretrained(fixture(name), { labels, ...options });
    t.deepEqual(outputOf(model).shape, shape);
    const folder = scratch(t);
    await savePretrained(folder, { model });
    const again = await fromPretrained(folder);
    t.deepEqual(Object.values(again.config.id2label), labels);
    await assertClose(t, outputOf(again.model), outputOf(model), 1e-4);
  }
});

test.serial('adapters are saved alone, and come back on their base', async (t) => {
  for (const [name, options, paths] of [
    ['llama', { dtype: 'bf16' }],
    ['gpt2', {}, ['query', 'value', 'down']],
    ['bert', { labels: ['a', 'b', 'c'] }],
  ]) {
    const { model } = await fromPretrained(fixture(name), options);
    for (const each of Object.values(loraState(lora(model, { rank: 2, alpha: 3, paths }))))
      each.assign(randn(each.shape).div(4));
    const folder = scratch(t);
    await savePretrained(folder, { model });
    t.false(existsSync(join(folder, 'model.safetensors')));
    await assertClose(t, outputOf((await fromPretrained(folder)).model), outputOf(model), 1e-4);
    await t.throwsAsync(savePretrained(folder, { model: mergeLora(model) }), {
      message: /cannot share a folder/,
    });
    thaw(model.norm);
    await t.throwsAsync(savePretrained(scratch(t), { model }), {
      message: /training changes "norm.weight".*mergeLora/,
    });
  }
});

const index = JSON.parse(readFileSync(fixture('llama/model.safetensors.index.json'), 'utf8'));
const config = (changes) => ({ 'config.json': changes });
const refusals = {
  'an unknown architecture': [
    'bert',
    config({ model_type: 't5', architectures: ['T5Model'] }),
    /"T5Model".*LlamaForCausalLM.*ONNX/s,
  ],
  'an unknown head': [
    'bert',
    config({ architectures: ['BertForMultipleChoice'] }),
    /"BertForMultipleChoice"/,
  ],
  'an unknown activation': [
    'bert',
    config({ hidden_act: 'constructor' }),
    /hidden_act is "constructor"/,
  ],
  'relative positions': [
    'bert',
    config({ position_embedding_type: 'relative_key' }),
    /position_embedding_type/,
  ],
  'an unknown rotary scaling': [
    'llama',
    config({ rope_scaling: { rope_type: 'longrope' } }),
    /rope_type is "longrope"/,
  ],
  'a partial rotary': ['llama', config({ partial_rotary_factor: 0.5 }), /partial_rotary_factor/],
  'a quantised file': [
    'llama',
    config({ quantization_config: { bits: 4 } }),
    /quantization_config.*quantize/,
  ],
  'a size that is text': [
    'llama',
    config({ hidden_size: '8' }),
    /hidden_size must be a whole number/,
  ],
  'the config of another model': [
    'llama',
    config({ intermediate_size: 16 }),
    /mlp.*config.json calls for/,
  ],
  'a missing weight': [
    'gpt2',
    config({ n_layer: 3 }),
    /missing the weights "transformer.h.2.ln_1.weight"/,
  ],
  'a missing head': [
    'bert',
    config({ architectures: ['BertForSequenceClassification'] }),
    /classifier.weight.*labels/,
  ],
  'a missing shard': [
    'llama',
    { 'model-00002-of-00003.safetensors': null },
    /no shard "model-00002/,
  ],
  'a path out of the folder': [
    'llama',
    {
      'model.safetensors.index.json': {
        weight_map: { ...index.weight_map, x: '../gpt2/model.safetensors' },
      },
    },
    /outside its folder/,
  ],
  'a pickle': [
    'bert',
    { 'model.safetensors': null, 'pytorch_model.bin': '' },
    /pickle.*safetensors/,
  ],
  'no config': ['bert', config(null), /has no config.json/],
  'a cut config': ['bert', config('{"a'), /config.json is not valid JSON/],
};

for (const [fault, [name, files, message]] of Object.entries(refusals)) {
  test.serial(`${fault} is refused by name`, (t) =>
    t.throwsAsync(fromPretrained(edited(t, name, files)), { message }),
  );
}

test.serial('tied weights may be stored under the name of the head', async (t) => {
  const folder = edited(t, 'gpt2', {});
  const { 'transformer.wte.weight': table, ...others } = await readSafetensors(
    join(folder, 'model.safetensors'),
  );
  await writeSafetensors(join(folder, 'model.safetensors'), { ...others, 'lm_head.weight': table });
  await assertRecorded(t, (await fromPretrained(folder)).model, 'gpt2');
});

test.serial('a text past the context is refused, also along a named axis', async (t) => {
  const { model } = await fromPretrained(fixture('roberta-masked'));
  const long = zeros([1, 23], 'i32');
  t.throws(() => model.forward(long), { message: /23 tokens are past the model's context of 22/ });
  const program = await trace(model, spec(['batch', 'time'], 'i32')).compile();
  t.deepEqual((await program(long.slice(null, [0, 22]))).shape, [1, 22, 40]);
  await t.throwsAsync(program(long), { message: /23/ });
});
