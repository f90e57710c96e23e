import { type Embedding, type KvCache, Layer, type TransformerBlock } from '../nn/index.ts';
import { arange, ShapeError, type Tensor } from '../tracer/index.ts';
import { refuseUnknown } from './checks.ts';
import type { Config } from './config.ts';

export interface ModelInputs {
  /** `[N, time]`. False or 0 marks padding. */
  readonly mask?: Tensor;
  /** For BERT's family: `[N, time]`, which text of a pair each token is from. */
  readonly types?: Tensor;
  /** For a language model: one for each block, of the shape `cacheShape` gives. */
  readonly caches?: readonly KvCache[];
}

/** What a model's head does: nothing, predict words, or label each example or each token. */
export type Task = 'bare' | 'maskedWords' | 'nextWord' | 'examples' | 'tokens';

/** From the path of a layer or tensor here to its name in a file. `#` stands for an index. */
export type Names = Readonly<Record<string, string>>;

export interface Head {
  /** Its class in transformers. */
  readonly name: string;
  /** From within `head`. */
  readonly names?: Names;
  make?(config: Config, labels: number): Layer;
}

export interface Architecture {
  /** What a file with a head puts before each name of the body. */
  readonly prefix: string;
  /** Layers with one name are stored as one, joined along their outputs. */
  readonly names: Names;
  /** Whether the body's matrices are stored as `[inputs, outputs]`. */
  readonly transposes?: boolean;
  readonly heads: Readonly<Partial<Record<Task, Head>>>;
  make(config: Config): PretrainedModel;
}

/** What a model came with, and must be saved with. */
export interface Origin {
  /** The name or folder. */
  readonly source: string;
  readonly revision: string | undefined;
  readonly config: Config;
  readonly architecture: Architecture;
  readonly task: Task;

  /** Files of settings, by name. */
  readonly settings: ReadonlyMap<string, string>;
  /** Stored tensors that play no part here, but that transformers expects. */
  readonly spare: ReadonlyMap<string, Tensor>;
}

/** What a head may need besides the hidden states. */
export interface HeadInputs extends ModelInputs {
  readonly input: Tensor;
  readonly words?: Embedding;
}

/** A body, which gives hidden states, and perhaps a head that turns them into logits. */
export abstract class PretrainedModel extends Layer {
  head: Layer | undefined = undefined;
  /** @internal A function, so that copies of the model keep it and no walk of its tree enters it. */
  origin!: () => Origin;

  /** The last hidden states for i32 token ids `[N, time]`, or for pixels `[N, C, H, W]`. */
  abstract features(input: Tensor, inputs?: ModelInputs): Tensor;

  /** Logits, or with no head the last hidden states. */
  forward(input: Tensor, inputs: ModelInputs = {}): Tensor {
    refuseUnknown('forward', inputs, ['mask', 'types', 'caches']);
    return this.conclude(this.features(input, inputs), { ...inputs, input });
  }

  /** @internal */
  conclude(hidden: Tensor, inputs: HeadInputs): Tensor {
    return this.head ? this.head.forward(hidden, inputs) : hidden;
  }

  /** `[N, heads, capacity, size]` for each block's `KvCache`. Empty unless it is a language model. */
  cacheShapes(_batch: number, _capacity: number): number[][] {
    return [];
  }
}

export function originOf(caller: string, model: unknown): Origin {
  if (model instanceof PretrainedModel) return model.origin();
  throw new TypeError(
    `${caller} takes ${caller === 'savePretrained' ? '' : 'a name on the hub, a folder, or '}{ model, tokenizer } with a model from fromPretrained.`,
  );
}

/** Narrow weights are decoded where they are used, and all that is computed is at least f32. */
export function widened(x: Tensor): Tensor {
  return x.dtype === 'f64' ? x : x.cast('f32');
}

export abstract class TextModel extends PretrainedModel {
  abstract words: Embedding;
  abstract blocks: TransformerBlock[];
  /** The most tokens that it takes. */
  abstract context: number;

  override conclude(hidden: Tensor, inputs: HeadInputs): Tensor {
    return super.conclude(hidden, { ...inputs, words: this.words });
  }

  override cacheShapes(batch: number, capacity: number): number[][] {
    return this.blocks
      .filter(({ causal }) => causal)
      .map(({ key, headSize }) => [batch, key.weight.shape[0] / headSize, capacity, headSize]);
  }

  /** The position of each token, which must lie within the context. */
  protected positionsOf(ids: Tensor, { caches }: ModelInputs): Tensor {
    if (ids?.rank !== 2 || !['i32', 'u32'].includes(ids.dtype))
      throw new ShapeError(
        `${this.describe()} takes token ids as i32 [batch, time], as tokenizer.batch(texts) gives them.`,
      );
    if (caches && caches.length !== this.cacheShapes(1, 1).length)
      throw new RangeError(
        `${this.describe()} takes a KvCache for each of its cacheShapes, and got ${caches.length}.`,
      );
    const longest = caches?.[0].capacity ?? ids.shape[1];
    if (typeof longest === 'number' && longest > this.context)
      throw new RangeError(pastContext(longest, this.context, 'Split the text, or cut it short.'));
    if (caches) return caches[0].positions(ids.shape[1]);
    // Along a named axis, this is what refuses a longer text at the call.
    return arange(this.context, 'i32').sliceAt(0, ids.shape[1]);
  }

  protected throughBlocks(
    embedded: Tensor,
    { mask, caches }: ModelInputs,
    positions?: Tensor,
  ): Tensor {
    const keyMask = mask?.cast('bool');
    return this.blocks.reduce(
      (x, block, i) => block.forward(x, { keyMask, positions, cache: caches?.[i] }),
      embedded,
    );
  }
}

export function pastContext(length: number, context: number, advice: string): string {
  return `${length} tokens are past the model's context of ${context}. ${advice}`;
}
