import { Tensor } from '../../tracer/index.ts';
import { formatType, fuse } from '../../tracer/internal.ts';
import { checkFraction, checkOptions, checkSizes } from '../arguments.ts';
import { attention, attentionWeights, type AttentionOptions } from '../functional/attention.ts';
import { linear } from '../functional/linear.ts';
import { initialWeight, type Init } from '../init.ts';
import { Layer } from '../layer.ts';
import { checkSequence, misfit } from '../misfit.ts';
import { initialBias, optional } from './affine.ts';
import { Dense } from './dense.ts';

export interface MultiHeadAttentionOptions {
  /** Must divide the size. 8 unless given. */
  readonly heads?: number;
  /** The probability of dropping an attention weight, in training. */
  readonly dropout?: number;
  /** Whether each position sees only those up to itself, unless a call says otherwise. */
  readonly causal?: boolean;
  /** Whether the projections add biases. True unless given. */
  readonly bias?: boolean;
  /** The features of the keys and of the values, where they differ from the queries'. */
  readonly keySize?: number;
  readonly valueSize?: number;
  readonly init?: Init;
}

export interface Masking {
  /**
   * `[queries, keys]`, `[N, queries, keys]` or `[N, heads, queries, keys]`, with 1 for an axis to
   * repeat. True keeps; a float mask is added to the scores.
   */
  readonly mask?: Tensor;
  readonly causal?: boolean;
}

/** Keys are the queries unless given, and values are the keys. */
export type AttentionInputs =
  | [query: Tensor, masking?: Masking]
  | [query: Tensor, key: Tensor | undefined, masking?: Masking]
  | [query: Tensor, key: Tensor | undefined, value: Tensor | undefined, masking?: Masking];

const known = ['heads', 'dropout', 'causal', 'bias', 'keySize', 'valueSize', 'init'];

/** Self- or cross-attention on `[N, time, size]`, with PyTorch's weights. */
export class MultiHeadAttention extends Layer {
  /** `[3 * size, size]`: queries, keys, values. Undefined where their sizes differ. */
  inProjWeight: Tensor;
  /** These three stand in for `inProjWeight` where the sizes differ. */
  qProjWeight: Tensor | undefined;
  kProjWeight: Tensor | undefined;
  vProjWeight: Tensor | undefined;
  /** `[3 * size]`. Undefined with `bias: false`. */
  inProjBias: Tensor;
  outProj: Dense;
  heads: number;
  dropout: number;
  causal: boolean;

  constructor(size: number, options: MultiHeadAttentionOptions = {}) {
    super();
    const usage = 'new MultiHeadAttention(size, { heads })';
    checkOptions(usage, options, known);
    const { heads = 8, dropout = 0, causal = false, bias = true, init } = options;
    const { keySize = size, valueSize = keySize } = options;
    checkSizes(usage, { size, heads, keySize, valueSize });
    checkFraction(usage, 'dropout', dropout);
    if (size % heads !== 0) {
      throw new RangeError(`${usage}: a size of ${size} does not divide into ${heads} heads.`);
    }
    const isPacked = keySize === size && valueSize === size;
    this.inProjWeight = optional(isPacked, () => initialWeight([3 * size, size], init));
    [this.qProjWeight, this.kProjWeight, this.vProjWeight] = [size, keySize, valueSize].map(
      (features) => (isPacked ? undefined : initialWeight([size, features], init)),
    );
    this.inProjBias = initialBias(bias, [3 * size]);
    this.outProj = new Dense(size, size, { bias, init });
    this.heads = heads;
    this.dropout = dropout;
    this.causal = causal;
  }

  /** Gives `[N, queries, size]`. */
  forward(...inputs: AttentionInputs): Tensor {
    return fuse(() => {
      const [sources, options] = parse(this, inputs);
      const [q, k, v] = project(this, sources);
      const dropout = this.isTraining() ? this.dropout : 0;
      const joined = attention(q, k, v, { ...options, dropout }).transpose([0, 2, 1, 3]);
      return this.outProj.forward(joined.reshape(sources[0].shape));
    });
  }

  /** How much each query attends to each key: `[N, heads, queries, keys]`. */
  attentionWeights(...inputs: AttentionInputs): Tensor {
    return fuse(() => {
      const [sources, options] = parse(this, inputs);
      const [q, k] = project(this, sources);
      return attentionWeights(q, k, options);
    });
  }

  override describe(): string {
    return `${super.describe()} ${this.outProj.weight.shape[0]}, ${this.heads} heads`;
  }
}

function parse(layer: MultiHeadAttention, inputs: AttentionInputs): [Tensor[], AttentionOptions] {
  const last = inputs.at(-1);
  const hasMasking = inputs.length > 1 && !(last instanceof Tensor);
  const masking = ((hasMasking ? last : undefined) ?? {}) as Masking;
  const sources = (hasMasking ? inputs.slice(0, -1) : inputs) as Tensor[];
  if (sources.length > 3) throw new TypeError('MultiHeadAttention takes its mask as `{ mask }`.');
  checkOptions('MultiHeadAttention.forward', masking, ['mask', 'causal']);
  const [query, key = query, value = key] = sources;
  const { mask, causal = layer.causal } = masking;
  return [[query, key, value], { mask: mask?.rank === 3 ? mask.unsqueeze(1) : mask, causal }];
}

/** Queries, keys and values as `[N, heads, time, size / heads]`. */
function project(layer: MultiHeadAttention, sources: Tensor[]): Tensor[] {
  const { inProjWeight, inProjBias, qProjWeight, kProjWeight, vProjWeight, heads } = layer;
  const weights = inProjWeight?.split(3, 0) ?? [qProjWeight, kProjWeight, vProjWeight];
  for (const [i, x] of sources.entries()) {
    checkSequence(layer.describe(), x, weights[i].shape[1]);
    if (x.shape[0] !== sources[0].shape[0]) {
      const problem = `its batch must be that of the queries ${formatType(sources[0])}`;
      throw misfit(layer.describe(), x, problem, 'The batch axis comes first, then time.');
    }
  }
  const biases = inProjBias?.split(3, 0) ?? [];
  const projections =
    inProjWeight && sources.every((x) => x === sources[0])
      ? linear(sources[0], inProjWeight, inProjBias).split(3, -1)
      : sources.map((x, i) => linear(x, weights[i], biases[i]));
  return projections.map((x) => {
    const [batch, time, size] = x.shape;
    return x.reshape([batch, time, heads, size / heads]).transpose([0, 2, 1, 3]);
  });
}
