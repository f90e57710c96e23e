import { FormatError, readSafetensors } from '../../formats/index.ts';
import {
  Dense,
  Embedding,
  type Layer,
  layerMap,
  quantize,
  state,
  stateDict,
} from '../../nn/index.ts';
import { type Device, type DType, randn, type Tensor, zeros } from '../../tracer/index.ts';
import { listed } from '../checks.ts';
import type { PretrainedModel } from '../model.ts';
import {
  canonical,
  type Kind,
  nameOf,
  nodeAt,
  splitPath,
  type Stored,
  storedTensors,
} from './names.ts';

export interface Reading extends Kind {
  readonly source: string;
  readonly device: Device;
  readonly dtype: DType;
  readonly bits: 8 | 4 | undefined;
  /** The spread of a new head's weights. Undefined where the head is in the files. */
  readonly newHeadSpread: number | undefined;
}

/** What older files hold that follows from the config. */
const derived = /\.(position_ids|token_type_ids|attn\.bias|attn\.masked_bias|inv_freq|mask_token)$/;

/**
 * Fills a model from its files. Each tensor is converted and moved to the device as it is read, so
 * no weight is ever held twice.
 */
export async function readWeights(
  model: PretrainedModel,
  shards: readonly (string | Blob)[],
  reading: Reading,
): Promise<{ model: PretrainedModel; spare: Map<string, Tensor> }> {
  const { task, newHeadSpread } = reading;
  const all = storedTensors(model, reading);
  const isNew = ({ paths }: Stored): boolean =>
    newHeadSpread !== undefined && paths[0].startsWith('head.');
  const byName = new Map(
    all
      .filter((each) => !isNew(each) || !each.paths[0].startsWith('head.output'))
      .map((each) => [canonical(each.name, reading), each]),
  );
  const [missing, filler] = [new Set(all), new Filler(model, reading)];
  const [spare, unused] = [new Map<string, Tensor>(), [] as string[]];
  // Of tied weights, a file may keep either name.
  const words = all.find(({ paths }) => paths[0] === 'words.weight');
  const tiedName = task.includes('Word') && `${nameOf('head.output', reading)}.weight`;

  const map = async (tensor: Tensor, given: string): Promise<void> => {
    const name = canonical(given, reading);
    const stored =
      byName.get(name) ?? (name === tiedName && missing.has(words!) ? words : undefined);
    if (stored) {
      missing.delete(stored);
      await filler.fill(stored, tensor, isNew(stored));
    } else if (
      name.endsWith('.num_batches_tracked') ||
      (task === 'bare' && name.startsWith('pooler.'))
    )
      spare.set(name, tensor);
    else if (!derived.test(name) && isOfBody(name, reading)) unused.push(given);
  };
  for (const shard of shards)
    await readSafetensors(shard, {
      keepDtype: reading.dtype !== 'f32' || reading.bits !== undefined,
      map,
    });

  const absent = [...missing].filter((each) => !isNew(each));
  if (absent.length > 0) throw missingWeights(absent, reading.source);
  if (unused.length > 0)
    console.warn(
      `tracefuse: ${reading.source} has weights that its config.json has no use for: ${listed(unused)}.`,
    );
  for (const { paths } of missing) {
    const leaf = nodeAt<Tensor>(model, paths[0]);
    if (leaf.rank > 1) leaf.assign(randn(leaf.shape).mul(newHeadSpread!));
  }
  return { model: await reading.device.put(filler.finish()), spare };
}

function isOfBody(name: string, { architecture }: Kind): boolean {
  return Object.values(architecture.names).some(
    (known) => known.split('.')[0] === name.split('.')[0],
  );
}

function missingWeights(absent: readonly Stored[], source: string): FormatError {
  const advice = absent.every(({ paths }) => paths[0].startsWith('head.'))
    ? 'For a new classifier, pass { labels }.'
    : 'The files are incomplete, or config.json is for another model.';
  return new FormatError(
    `${source} is missing the weights ${listed(absent.map(({ name }) => name))}. ${advice}`,
  );
}

class Filler {
  private readonly model: PretrainedModel;
  private readonly reading: Reading;
  private readonly statistics: Readonly<Record<string, Tensor>>;
  private readonly quantised = new Map<Layer, Dense | Embedding>();

  constructor(model: PretrainedModel, reading: Reading) {
    [this.model, this.reading, this.statistics] = [model, reading, stateDict(state(model))];
  }

  /** Uses up `tensor`. What belongs to a new head stays in f32, so that it trains. */
  async fill({ paths, isTransposed }: Stored, tensor: Tensor, isNew: boolean): Promise<void> {
    const shapes = paths.map((path) => nodeAt<Tensor>(this.model, path).shape);
    const joined = shapes[0].with(
      0,
      shapes.reduce((sum, [length]) => sum + length, 0),
    );
    const expected = isTransposed ? joined.toReversed() : joined;
    if (String(tensor.shape) !== String(expected) || !/^b?f/.test(tensor.dtype)) {
      throw new FormatError(
        `it is ${tensor.dtype}[${tensor.shape}], but config.json calls for floats of [${expected}]. They are of different models.`,
      );
    }
    // A GPU would compile for each conversion, and could not bind the largest.
    const moved = this.reading.device.kind === 'webgpu' ? tensor : await this.moved(tensor);
    const upright = isTransposed ? moved.transpose() : moved;
    const parts =
      paths.length > 1 ? upright.split(shapes.map(([length]) => length)) : [upright.clone()];
    for (const spent of [moved, upright]) spent.dispose();
    for (const [i, part] of parts.entries()) await this.place(paths[i], part, isNew);
  }

  finish(): PretrainedModel {
    return layerMap(this.model, (layer) => {
      const narrow = this.quantised.get(layer);
      return narrow instanceof Dense
        ? Object.assign(narrow, { bias: (layer as Dense).bias })
        : narrow;
    });
  }

  private async place(path: string, value: Tensor, isNew: boolean): Promise<void> {
    const { dtype, bits, device } = this.reading;
    const [owner, field] = splitPath(path);
    const layer = nodeAt<Layer>(this.model, owner);
    if (
      bits &&
      !isNew &&
      field === 'weight' &&
      (layer instanceof Dense || layer instanceof Embedding)
    ) {
      layer.weight = value;
      this.quantised.set(layer, await device.put(quantize(layer, { bits })));
      layer.weight = zeros(value.shape);
    } else if (path in this.statistics) this.statistics[path].assign(value.cast('f32'));
    else Object.assign(layer, { [field]: await this.moved(value.cast(isNew ? 'f32' : dtype)) });
    value.dispose();
  }

  /** Uses up `tensor`. */
  private async moved(tensor: Tensor): Promise<Tensor> {
    const copy = await this.reading.device.put(tensor);
    tensor.dispose();
    return copy;
  }
}
