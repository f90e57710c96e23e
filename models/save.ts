import { writeSafetensors } from '../formats/index.ts';
import { concat, type Tensor } from '../tracer/index.ts';
import { quote } from './checks.ts';
import type { Json } from './config.ts';
import { builtin, writeWhole } from './files/host.ts';
import { pathOf } from './files/locate.ts';
import { parseConfig } from './files/repository.ts';
import type { Pretrained } from './load.ts';
import { originOf, type PretrainedModel } from './model.ts';
import { processorFile } from './pictures/processor.ts';
import { workingsOf } from './text/tokenizer.ts';
import { plainTensors, storedTensors } from './weights/names.ts';
import { adapterFiles, encodeAdapters, hasAdapters } from './weights/peft.ts';
import { weightsFile } from './weights/shards.ts';

/** A model keeps its config and its processor's settings, so those need not be given. */
export type Savable = Pick<Pretrained, 'model'> & Partial<Pretrained>;

interface Contents {
  readonly weights: readonly [file: string, tensors: ReadonlyMap<string, Tensor>];
  readonly texts: readonly (readonly [file: string, content: string])[];
  /** A file that would make the folder load as something else. */
  readonly rival: string;
}

const dtypeNames = { f64: 'float64', f32: 'float32', bf16: 'bfloat16', f16: 'float16' };
const json = (fields: Json): string => `${JSON.stringify(fields, null, 2)}\n`;

/** Writes a folder that Python's transformers loads. Of a model with adapters it writes those alone, as peft loads them. */
export async function savePretrained(dir: string | URL, saved: Savable): Promise<void> {
  if (typeof dir !== 'string' && !(dir instanceof URL))
    throw new TypeError(`savePretrained takes a folder first, not ${quote(dir)}.`);
  const { model, tokenizer } = saved ?? {};
  originOf('savePretrained', model);
  const vocabulary = tokenizer ? workingsOf('savePretrained', tokenizer).files : undefined;
  const { weights, texts, rival } = hasAdapters(model)
    ? adaptersOf(model, vocabulary)
    : wholeOf(model);
  const place = (file: string): string => builtin('path').join(pathOf(dir), file);
  if (builtin('fs').existsSync(place(rival)))
    throw new Error(
      `savePretrained: ${dir} has a ${rival}, and a model and adapters cannot share a folder. Choose another.`,
    );
  await writeSafetensors(place(weights[0]), weights[1], { metadata: { format: 'pt' } });
  for (const [file, content] of new Map([...(vocabulary ?? []), ...texts]))
    await writeWhole(place(file), content);
}

function wholeOf(model: PretrainedModel): Contents {
  const origin = model.origin();
  const { config, settings, spare, architecture, task } = origin;
  const own = plainTensors(model);
  const tensors = new Map(
    storedTensors(model, origin).map(({ name, paths, isTransposed }) => {
      const parts = paths.map((path) => own.get(path)!);
      const joined = parts.length > 1 ? concat(parts, 0) : parts[0];
      return [name, isTransposed ? joined.transpose() : joined];
    }),
  );
  for (const [name, tensor] of spare)
    tensors.set(task === 'bare' ? name : `${architecture.prefix}.${name}`, tensor);
  // transformers casts every weight to this, so it must be the widest of them.
  const [, dtype] = Object.entries(dtypeNames).find(([name]) =>
    [...own.values()].some((each) => each.dtype === name),
  )!;
  const applies = ([file]: [string, string]): boolean =>
    task === (file === 'generation_config.json' ? 'nextWord' : 'bare') || file === processorFile;
  return {
    weights: [weightsFile, tensors],
    texts: [
      ...[...settings].filter(applies),
      ['config.json', json({ ...config.fields, dtype, torch_dtype: dtype })],
    ],
    rival: adapterFiles.config,
  };
}

function adaptersOf(
  model: PretrainedModel,
  vocabulary: ReadonlyMap<string, string> | undefined,
): Contents {
  const { config, tensors } = encodeAdapters(model);
  const { task, architecture, config: own } = model.origin();
  const texts: [string, string][] = [[adapterFiles.config, json(config)]];
  if ((task === 'examples' || task === 'tokens') && own.has('id2label'))
    texts.push([adapterFiles.labels, json({ id2label: own.get('id2label') })]);
  if (vocabulary) {
    // With no config.json here, transformers cannot tell the tokenizer's class from the model's.
    const [file, usual] = [
      'tokenizer_config.json',
      architecture.heads.bare!.name.replace(/Model$/, 'Tokenizer'),
    ];
    texts.push([
      file,
      json({ tokenizer_class: usual, ...parseConfig(vocabulary.get(file), file).fields }),
    ]);
  }
  return {
    weights: [adapterFiles.weights, tensors],
    texts,
    rival: 'config.json',
  };
}
