import { FormatError } from '../formats/index.ts';
import { bf16, f16, f32, f64, quantize } from '../nn/index.ts';
import { type DeviceChoice, trace } from '../tracer/index.ts';
import { recognise, unknownArchitecture } from './architectures/known.ts';
import { checkOption, quote, refuseUnknown } from './checks.ts';
import type { Config, ModelConfig } from './config.ts';
import type { HubOptions } from './files/hub.ts';
import { locate, onHub } from './files/locate.ts';
import { Folder, parseConfig, type Repository } from './files/repository.ts';
import {
  type Architecture,
  type Task,
  type Origin,
  originOf,
  type PretrainedModel,
  TextModel,
} from './model.ts';
import { makeProcessor, type Processor, processorFile } from './pictures/processor.ts';
import { modulesFile, modulesIn } from './tasks/pooling.ts';
import { loadTokenizer } from './text/load-tokenizer.ts';
import type { Tokenizer } from './text/tokenizer.ts';
import { adapterFiles, checkAdapterConfig, readAdapters } from './weights/peft.ts';
import { readWeights } from './weights/read.ts';
import { openShards } from './weights/shards.ts';

export interface PretrainedOptions extends HubOptions {
  /** Of the weights: f32 unless given. With narrower ones, a model still computes in f32. */
  readonly dtype?: 'f32' | 'bf16' | 'f16' | 'f64';
  /** Holds the weights in so many bits, as `quantize` of tracefuse/nn does. */
  readonly quantize?: 8 | 4;
  /** Puts a new classifier with these classes on top. */
  readonly labels?: readonly string[];
  /** Whether that classifier labels each token: only if the model's own does, unless given. */
  readonly perToken?: boolean;
  /** As for `compile`. The weights are read straight to it. */
  readonly device?: DeviceChoice;
}

export interface Pretrained {
  readonly model: PretrainedModel;
  readonly config: ModelConfig;
  /** Undefined where the model has no files for one. */
  readonly tokenizer: Tokenizer;
  /** Undefined where the model has no files for one. */
  readonly processor: Processor;
}

/** A name on the Hugging Face hub, a folder, or what `fromPretrained` gave. */
export type Source = string | URL | (Pick<Pretrained, 'model'> & Partial<Pretrained>);

export const loadingOptions = [
  'dtype',
  'quantize',
  'labels',
  'perToken',
  'device',
  'revision',
  'token',
  'progress',
];
const textSettings = [
  'generation_config.json',
  modulesFile,
  'sentence_bert_config.json',
  'config_sentence_transformers.json',
];

/** Loads a model from the Hugging Face hub or a folder, with its tokenizer or its processor of pictures. */
export async function fromPretrained(
  source: Source,
  options: PretrainedOptions = {},
): Promise<Pretrained> {
  refuseUnknown('fromPretrained', options, loadingOptions);
  return modelFor('fromPretrained', source, options);
}

/** A model that is loaded already is used as it is, or converted into a copy. */
export async function modelFor(
  caller: string,
  source: Source,
  options: PretrainedOptions,
  needsHead = true,
): Promise<Pretrained> {
  const { dtype, quantize: bits, labels } = options;
  checkOption('dtype', dtype, "'f32', 'bf16', 'f16' or 'f64'", (name) =>
    Object.hasOwn(precisions, name),
  );
  checkOption('quantize', bits, '8 or 4', (count) => count === 8 || count === 4);
  checkOption(
    'labels',
    labels,
    'a list of different names',
    (names) =>
      Array.isArray(names) &&
      names.length > 0 &&
      names.every((name) => typeof name === 'string') &&
      new Set(names).size === names.length,
  );
  if (options.perToken !== undefined && !labels)
    throw new TypeError(`${caller}: perToken is for a new classifier. Give its labels too.`);
  if (typeof source === 'string' || source instanceof URL)
    return load(await locate(source, options), options, needsHead);

  const { config } = originOf(caller, source?.model);
  const late = (['labels', 'revision'] as const).find((name) => options[name] !== undefined);
  if (late)
    throw new TypeError(
      `${caller}: this model is loaded already. Give ${late} with its name or folder.`,
    );
  const cast = dtype ? precisions[dtype](source.model) : source.model;
  return {
    config: config.fields,
    ...source,
    model: bits ? quantize(cast, { bits }) : cast,
  } as Pretrained;
}

const precisions = { f32, f64, f16, bf16 };

async function load(
  repository: Repository,
  options: PretrainedOptions,
  needsHead: boolean,
): Promise<Pretrained> {
  const config = await repository.config('config.json');
  const loaded = config
    ? await loadWhole(repository, config, options, needsHead)
    : await loadAdapted(repository, options);
  await repository.settle();
  return loaded;
}

async function loadWhole(
  repository: Repository,
  stored: Config,
  options: PretrainedOptions,
  needsHead: boolean,
): Promise<Pretrained> {
  const { architecture, task: own } = recognise(stored);
  const { labels, perToken = own === 'tokens', revision, dtype = 'f32', quantize: bits } = options;
  const task = labels ? (perToken ? 'tokens' : 'examples') : needsHead ? own : 'bare';
  if (!task) throw unknownArchitecture(stored);
  const config = configFor(stored, architecture, task, labels);
  const empty = architecture.make(config);
  const count =
    Object.keys(config.section('id2label').fields).length || config.size('num_labels', 2);
  empty.head = architecture.heads[task]!.make?.(config, count);

  const isText = empty instanceof TextModel;
  const settings = await repository.texts(isText ? textSettings : [processorFile]);
  const modules = modulesIn(settings.get(modulesFile)).map(({ file }) => file);
  for (const entry of await repository.texts(modules)) settings.set(...entry);
  const processor =
    settings.has(processorFile) &&
    makeProcessor(
      parseConfig(settings.get(processorFile), `${repository.name}/${processorFile}`),
      config,
    );

  const shards = await openShards(repository);
  const { device } = await trace(() => undefined).compile({ device: options.device });
  const newHeadSpread = labels && config.number('initializer_range', 0.02);
  const source = repository.name;
  const { model, spare } = await readWeights(empty, shards, {
    architecture,
    task,
    source,
    device,
    dtype,
    bits,
    newHeadSpread,
  });
  // After the weights, as its tables would slow each collection of their garbage.
  const tokenizer = isText && (await loadTokenizer(repository, config, empty.context));
  const origin: Origin = { source, revision, config, architecture, task, settings, spare };
  model.origin = () => origin;
  return {
    model,
    config: config.fields,
    tokenizer: tokenizer || undefined,
    processor: processor || undefined,
  } as Pretrained;
}

/** The config as it would be saved, with this task and these labels. */
function configFor(
  stored: Config,
  { heads }: Architecture,
  task: Task,
  labels: readonly string[] | undefined,
): Config {
  if (!heads[task])
    throw new TypeError(`${heads.bare!.name} has no classifier of each token. Leave out perToken.`);
  const relabelled = labels && {
    id2label: { ...labels },
    label2id: Object.fromEntries(labels.map((label, id) => [label, id])),
    num_labels: undefined,
    _num_labels: undefined,
    problem_type: undefined,
  };
  return stored.with({ architectures: [heads[task].name], ...relabelled });
}

async function loadAdapted(
  repository: Repository,
  options: PretrainedOptions,
): Promise<Pretrained> {
  const adapter = await repository.config(adapterFiles.config);
  if (!adapter)
    throw new FormatError(
      `${repository.lacks('config.json')} Give a model that transformers, peft or savePretrained saved.`,
    );
  checkAdapterConfig(adapter);
  const stored = await repository.config(adapterFiles.labels);
  const labels =
    options.labels ?? (stored && Object.values(stored.section('id2label').fields).map(String));
  const revision = adapter.has('revision') ? adapter.text('revision') : undefined;
  const baseOptions = {
    ...options,
    revision,
    labels,
    perToken: adapter.get('task_type') === 'TOKEN_CLS',
  };
  const name = adapter.text('base_model_name_or_path');
  // A download may name another model of the hub, but no place on this machine and no other server.
  const base = await (repository instanceof Folder ? locate : onHub)(name, baseOptions);
  const config = await base.config('config.json');
  if (!config)
    throw new FormatError(
      `${repository.name} adapts ${quote(name)}, but ${base.lacks('config.json')}`,
    );
  const loaded = await loadWhole(
    base,
    config,
    baseOptions,
    adapter.get('task_type') !== 'FEATURE_EXTRACTION',
  );
  await base.settle();
  await readAdapters(loaded.model, repository, adapter);
  const { model } = loaded;
  const own =
    model instanceof TextModel ? await loadTokenizer(repository, config, model.context) : undefined;
  return { ...loaded, tokenizer: own ?? loaded.tokenizer };
}
