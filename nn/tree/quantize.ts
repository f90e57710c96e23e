import { Tensor, treeMap } from '../../tracer/index.ts';
import {
  dequantised,
  describe,
  flatten,
  fuse,
  markState,
  type Quantised,
  quantised,
} from '../../tracer/internal.ts';
import { checkOptions } from '../arguments.ts';
import { Layer } from '../layer.ts';
import { Dense } from '../layers/dense.ts';
import { Embedding } from '../layers/embedding.ts';

export interface QuantizeOptions {
  /** 8 unless given. */
  readonly bits?: 8 | 4;
  /** How many weights in a row share a scale: a multiple of 8, and 32 unless given. */
  readonly block?: number;
}

/**
 * A copy of a model whose `Dense` and `Embedding` weights are frozen, and held in blocks of 8 or 4
 * bits. Ties between them are kept.
 */
export function quantize<M>(model: M, options: QuantizeOptions = {}): M {
  checkOptions('quantize', options, ['bits', 'block']);
  const { bits = 8, block = 32 } = options;
  if (bits !== 8 && bits !== 4)
    throw new RangeError(`quantize: bits must be 8 or 4, not ${describe(bits)}.`);
  if (!Number.isInteger(block) || block < 8 || block % 8 !== 0) {
    throw new RangeError(
      `quantize: block must be a multiple of 8, such as 32, not ${describe(block)}.`,
    );
  }
  const copy = treeMap((leaf) => leaf.clone(), model) as M;
  const layers = flatten(copy).sites.map(({ node }) => node);
  const done = new Map<Tensor, Quantised>();
  for (const layer of new Set([copy, ...layers])) {
    if (!(layer instanceof Dense || layer instanceof Embedding)) continue;
    const { weight } = layer;
    if (!done.has(weight)) {
      const blocks = quantised(
        weight,
        bits,
        Math.min(block, 8 * Math.ceil((weight.shape[1] || 1) / 8)),
      );
      done.set(weight, { ...blocks, scales: markState(blocks.scales) });
    }
    if (!('quantised' in layer))
      Object.setPrototypeOf(layer, quantisedLike(Object.getPrototypeOf(layer)));
    Reflect.deleteProperty(layer, 'weight');
    Object.assign(layer, { quantised: done.get(weight) });
  }
  // An object that has lost a field is slow to check at each call, and a copy of it is not.
  if (done.size > 0) return treeMap((leaf) => leaf, copy) as M;
  throw new TypeError(
    'quantize: the model has no Dense or Embedding layer, and only those are quantised.',
  );
}

const prototypes = new WeakMap<object, object>();

/** The layer keeps its class. Its `weight` is decoded, so that any code that reads it stays right. */
function quantisedLike(prototype: Layer): object {
  const derived =
    prototypes.get(prototype) ??
    Object.create(prototype, {
      weight: {
        get(this: { quantised: Quantised }): Tensor {
          return dequantised(this.quantised);
        },
        set(this: object, value: Tensor): void {
          Object.defineProperty(this, 'weight', {
            value,
            writable: true,
            enumerable: true,
            configurable: true,
          });
        },
      },
      forward: {
        value(this: Layer, ...inputs: unknown[]): unknown {
          return fuse(() => prototype.forward.apply(this, inputs));
        },
      },
    });
  prototypes.set(prototype, derived);
  return derived;
}
