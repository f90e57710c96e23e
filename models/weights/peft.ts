// LoRA adapters in the files of Hugging Face's peft.
import { FormatError, readSafetensors } from '../../formats/index.ts';
import {
  type Adapter,
  type Dense,
  destructure,
  freeze,
  lora,
  mergeLora,
  state,
  stateDict,
  thaw,
} from '../../nn/index.ts';
import { concat, type Tensor, zeros } from '../../tracer/index.ts';
import { listed, quote } from '../checks.ts';
import type { Config, Json } from '../config.ts';
import type { Repository } from '../files/repository.ts';
import type { PretrainedModel } from '../model.ts';
import { nodeAt, plainTensors, splitPath, type Stored, storedTensors } from './names.ts';

export const adapterFiles = {
  config: 'adapter_config.json',
  weights: 'adapter_model.safetensors',
  /** peft keeps no labels. */
  labels: 'labels.json',
};

const root = 'base_model.model.';
const taskTypes = {
  bare: 'FEATURE_EXTRACTION',
  nextWord: 'CAUSAL_LM',
  examples: 'SEQ_CLS',
  tokens: 'TOKEN_CLS',
  maskedWords: null,
};

export function hasAdapters(model: PretrainedModel): boolean {
  return Object.keys(stateDict(model)).some((path) => path.includes('.adapter.'));
}

function layersOf(model: PretrainedModel, { paths }: Stored): Dense[] {
  return paths.map((path) => nodeAt<Dense>(model, splitPath(path)[0]));
}

/** One adapter that does what those of several joined layers do, at this scale. */
function joined(layers: readonly Dense[], scale: number): { a: Tensor; b: Tensor } {
  const adapted = layers.filter(({ adapter }) => adapter);
  const columnsFor = ({ adapter }: Dense, layer: Dense): Tensor =>
    adapter === layer.adapter
      ? adapter!.b.mul(adapter!.scale / scale)
      : zeros([layer.weight.shape[0], adapter!.a.shape[0]]);
  return {
    a: concat(
      adapted.map(({ adapter }) => adapter!.a),
      0,
    ),
    b: concat(
      layers.map((layer) =>
        concat(
          adapted.map((each) => columnsFor(each, layer)),
          1,
        ),
      ),
      0,
    ),
  };
}

/** A classifier's head is stored whole, as peft stores it. All else must be as the base has it. */
export function encodeAdapters(model: PretrainedModel): {
  config: Json;
  tensors: Map<string, Tensor>;
} {
  const origin = model.origin();
  const classifies = origin.task === 'examples' || origin.task === 'tokens';
  const isWhole = (path: string): boolean => classifies && path.startsWith('head.');
  const statistics = stateDict(state(model));
  const held = stateDict(model);
  const changing = [...plainTensors(model)].filter(
    ([path, tensor]) =>
      !isWhole(path) && path in held && (path in statistics || destructure([tensor])[0].size > 0),
  );
  if (changing.length > 0) {
    throw new Error(
      `savePretrained: training changes ${listed(changing.map(([path]) => path))}, which a file of adapters cannot hold. Save mergeLora(model) instead.`,
    );
  }

  const [tensors, ranks, wholes] = [
    new Map<string, Tensor>(),
    new Map<string, number>(),
    new Set<string>(),
  ];
  let first: Adapter | undefined;
  for (const stored of storedTensors(model, origin)) {
    const [[module, field], layers] = [splitPath(stored.name), layersOf(model, stored)];
    if (isWhole(stored.paths[0])) {
      const [layer] = layers;
      tensors.set(
        root + stored.name,
        (layer.adapter ? mergeLora(layer) : layer)[field as 'weight' | 'bias'],
      );
      wholes.add(
        module.startsWith(`${origin.architecture.prefix}.`) ? module : module.split('.')[0],
      );
    } else if (field === 'weight' && layers.some(({ adapter }) => adapter)) {
      first ??= layers.find(({ adapter }) => adapter)!.adapter!;
      const { a, b } = joined(layers, first.scale);
      tensors.set(`${root}${module}.lora_A.weight`, a).set(`${root}${module}.lora_B.weight`, b);
      ranks.set(module, a.shape[0]);
    }
  }
  if (!first)
    throw new Error(
      'savePretrained: only the head has an adapter, which peft cannot hold. Save mergeLora(model) instead.',
    );
  const [r, { scale }] = [first.a.shape[0], first];
  const others = [...ranks].filter(([, rank]) => rank !== r);
  const config = {
    peft_type: 'LORA',
    task_type: 'words' in model ? taskTypes[origin.task] : null,
    base_model_name_or_path: origin.source,
    revision: origin.revision ?? null,
    r,
    lora_alpha: r * scale,
    rank_pattern: Object.fromEntries(others),
    alpha_pattern: Object.fromEntries(others.map(([module, rank]) => [module, rank * scale])),
    target_modules: [...ranks.keys()],
    modules_to_save: wholes.size > 0 ? [...wholes] : null,
    fan_in_fan_out: Boolean(origin.architecture.transposes),
    inference_mode: true,
  };
  return { config, tensors };
}

export function checkAdapterConfig(config: Config): void {
  config.choice('peft_type', { LORA: true });
  config.choice(
    'init_lora_weights',
    { true: true, false: true, gaussian: true, eva: true, orthogonal: true },
    'true',
  );
  const plain = {
    bias: 'none',
    use_dora: false,
    use_qalora: false,
    lora_bias: false,
    layer_replication: undefined,
    alora_invocation_tokens: undefined,
  };
  config.only(plain, 'Merge the adapter into its model with peft, and load that.');
}

function scaleOf(config: Config, module: string, rank: number): number {
  const alphas = config.section('alpha_pattern');
  const patterns = Object.keys(alphas.fields);
  if (patterns.some((pattern) => /[^\w.]/.test(pattern)))
    config.refuse('alpha_pattern', 'Its keys must be plain names.');
  const own = patterns.find((pattern) => `.${module}`.endsWith(`.${pattern}`));
  const alpha = own ? alphas.number(own) : config.number('lora_alpha', 8);
  return alpha / (config.flag('use_rslora', false) ? Math.sqrt(rank) : rank);
}

/** Leaves the model as `lora` would: only its adapters, and what was stored whole, train. */
export async function readAdapters(
  model: PretrainedModel,
  repository: Repository,
  config: Config,
): Promise<void> {
  const file = await repository.open(adapterFiles.weights);
  if (!file)
    throw new FormatError(
      `${repository.lacks(adapterFiles.weights)} An adapter must be safetensors, as a pickle can run code.`,
    );
  const given = new Map(Object.entries(await readSafetensors(file)));
  const take = (name: string, shape: (rank: number) => readonly number[]): Tensor | undefined => {
    const tensor = given.get(root + name);
    given.delete(root + name);
    if (!tensor || String(tensor.shape) === String(shape(tensor.shape[0]))) return tensor;
    throw new FormatError(
      `${repository.name}: ${quote(name)} is [${tensor.shape}], which does not fit the base model. For a classifier, pass its { labels }.`,
    );
  };
  freeze(model);
  for (const stored of storedTensors(model, model.origin())) {
    const [[module, field], layers] = [splitPath(stored.name), layersOf(model, stored)];
    const leaf = nodeAt<Tensor>(model, stored.paths[0]);
    const whole =
      stored.paths.length === 1 && !stored.isTransposed && take(stored.name, () => leaf.shape);
    if (whole) Object.assign(layers[0], { [field]: thaw(whole) });
    if (whole && field === 'weight') Reflect.deleteProperty(layers[0], 'quantised');
    const a =
      field === 'weight' && take(`${module}.lora_A.weight`, (rank) => [rank, leaf.shape[1]]);
    if (!a) continue;
    const [rank, heights] = [a.shape[0], layers.map(({ weight }) => weight.shape[0])];
    const b = take(`${module}.lora_B.weight`, () => [heights.reduce((x, y) => x + y), rank]);
    if (!b)
      throw new FormatError(
        `${repository.name} is missing the weight ${quote(`${module}.lora_B.weight`)}. Its file is incomplete.`,
      );
    for (const [i, part] of b.split(heights).entries()) {
      const adapter = lora(layers[i], {
        rank,
        alpha: rank * scaleOf(config, module, rank),
      }).adapter!;
      adapter.a.assign(a.cast(adapter.a.dtype));
      adapter.b.assign(part.clone().cast(adapter.b.dtype));
    }
  }
  if (given.size === 0) return;
  throw new FormatError(
    `${repository.name} has weights with no place in ${model.origin().source}: ${listed([...given.keys()])}. ` +
      'For a classifier, pass its { labels }. Otherwise merge the adapter with peft, and load that.',
  );
}
