import { type Tensor, treeMap } from '../../tracer/index.ts';
import { computeType, describe, flatten, fuse, joinPath } from '../../tracer/internal.ts';
import { checkOptions, checkSizes } from '../arguments.ts';
import { Adapter } from '../layers/adapter.ts';
import { Dense } from '../layers/dense.ts';
import { freeze, thaw } from './roles.ts';

/** A string matches whole steps anywhere in a path, as `'query'` and `'blocks.layers.0'` do. */
export type PathPattern = string | RegExp | ((path: string) => boolean);

export interface LoraOptions {
  /** 8 unless given. */
  readonly rank?: number;
  /** An adapter counts `alpha / rank` times. It equals the rank unless given. */
  readonly alpha?: number;
  /** The `Dense` layers to adapt: all unless given. */
  readonly paths?: PathPattern | readonly PathPattern[];
}

interface Found {
  readonly path: string;
  readonly layer: Dense;
}

/** Freezes a model, and gives its `Dense` layers adapters of low rank that train. In place. */
export function lora<M>(model: M, options: LoraOptions = {}): M {
  checkOptions('lora', options, ['rank', 'alpha', 'paths']);
  const { rank = 8, alpha = rank, paths } = options;
  checkSizes('lora', { rank });
  if (!Number.isFinite(alpha))
    throw new TypeError(`lora: alpha must be a number, not ${describe(alpha)}.`);
  const found = denseLayers(model);
  if (found.length === 0)
    throw new TypeError('lora: the model has no Dense layer, and only those are adapted.');
  if (found.some(({ layer }) => layer.adapter))
    throw new TypeError('lora: the model has adapters already. Call mergeLora first.');
  const chosen =
    paths === undefined ? found : [paths].flat().flatMap((each) => matching(found, each));
  if (chosen.length === 0)
    throw new RangeError('lora: paths is empty. Leave it out to adapt every Dense layer.');
  freeze(model);
  for (const layer of new Set(chosen.map((each) => each.layer))) {
    const {
      shape: [outputs, inputs],
      dtype,
    } = layer.weight;
    layer.adapter = new Adapter(inputs, outputs, rank, alpha / rank, computeType(dtype));
  }
  return model;
}

/** The adapters' live tensors alone, by path. `loadState(model, them, { strict: false })` puts them back. */
export function loraState(model: unknown): Record<string, Tensor> {
  return Object.fromEntries(
    adaptedLayers('loraState', model).flatMap(({ path, layer }) =>
      (['a', 'b'] as const).map((name) => [
        joinPath(path, `adapter.${name}`),
        layer.adapter![name],
      ]),
    ),
  );
}

/**
 * A copy of a model, thawed, with each adapter added into its weight. A weight that was quantised is
 * then f32, and one that was tied is its layer's own.
 */
export function mergeLora<M>(model: M): M {
  const copy = treeMap((leaf) => leaf.clone(), model) as M;
  for (const layer of new Set(adaptedLayers('mergeLora', copy).map((each) => each.layer))) {
    const { weight } = layer;
    const { a, b, scale } = layer.adapter!;
    layer.weight = fuse(() => b.matmul(a).mul(scale).add(weight).cast(weight.dtype));
    for (const field of ['adapter', 'quantised']) Reflect.deleteProperty(layer, field);
  }
  return thaw(copy);
}

function denseLayers(model: unknown): Found[] {
  return [{ path: '', node: model }, ...flatten(model).sites].flatMap(({ path, node }) =>
    node instanceof Dense ? { path, layer: node } : [],
  );
}

function adaptedLayers(caller: string, model: unknown): Found[] {
  const adapted = denseLayers(model).filter(({ layer }) => layer.adapter);
  if (adapted.length > 0) return adapted;
  throw new TypeError(`${caller}: the model has no adapters. Add them with lora(model).`);
}

function matching(found: readonly Found[], pattern: PathPattern): Found[] {
  const chosen = found.filter(({ path }) => {
    if (typeof pattern === 'function') return pattern(path);
    return pattern instanceof RegExp
      ? path.search(pattern) >= 0
      : `.${path}.`.includes(`.${pattern}.`);
  });
  if (chosen.length > 0) return chosen;
  const some = found.slice(0, 12).map(({ path }) => `'${path}'`);
  throw new RangeError(
    `lora: ${String(pattern)} matches no Dense layer. Their paths are like ${some.join(', ')}.`,
  );
}
