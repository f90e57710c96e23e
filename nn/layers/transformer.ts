import { arange, type Tensor } from '../../tracer/index.ts';
import { fuse } from '../../tracer/internal.ts';
import { checkChoice, checkFlag, checkFraction, checkOptions, checkSizes } from '../arguments.ts';
import { type Activation, gelu, swish } from '../functional/activations.ts';
import { attention } from '../functional/attention.ts';
import { dropout } from '../functional/dropout.ts';
import { rotary, type RotaryOptions } from '../functional/rotary.ts';
import type { Init } from '../init.ts';
import type { KvCache } from '../kv-cache.ts';
import { Layer } from '../layer.ts';
import { checkSequence } from '../misfit.ts';
import { Dense } from './dense.ts';
import { LayerNorm, RMSNorm } from './norm.ts';

const projections = ['query', 'key', 'value', 'output', 'gate', 'up', 'down'] as const;
type Projection = (typeof projections)[number];

export interface TransformerBlockOptions {
  /** Must divide the size, unless there is a `headSize` (8). */
  readonly heads?: number;
  /** The heads of the keys and values. Must divide `heads`, and is as many unless given. */
  readonly kvHeads?: number;
  readonly headSize?: number;
  /** Multiplies the scores: `1 / √headSize` unless given. */
  readonly scale?: number;
  /** The width of the feed-forward part: four times the size unless given. */
  readonly hidden?: number;
  /** `'layer'` unless given. */
  readonly norm?: 'layer' | 'rms';
  /** Whether each norm stands before its part (true), or after the residual sum. */
  readonly normFirst?: boolean;
  readonly eps?: number;
  /** Whether the activation gates a second projection, as in SwiGLU (false). */
  readonly gated?: boolean;
  /** `gelu`, or `swish` in a gated block. */
  readonly activation?: Activation;
  /** Whether queries and keys are turned by their positions (false). */
  readonly rotary?: boolean | RotaryOptions;
  readonly causal?: boolean;
  readonly window?: number;
  /** In training, of the attention weights and of each part's result. */
  readonly dropout?: number;
  /** Of the attention weights, where that differs. */
  readonly attentionDropout?: number;
  /** Whether projections and layer norms add biases (true), or the only projections that do. */
  readonly bias?: boolean | readonly Projection[];
  readonly init?: Init;
}

export interface BlockContext {
  /** `[queries, keys]`, `[N, queries, keys]` or `[N, heads, queries, keys]`, as for `MultiHeadAttention`. */
  readonly mask?: Tensor;
  /** `[N, keys]`. False or 0 marks padding. */
  readonly keyMask?: Tensor;
  /** For `rotary`: `[time]` or `[N, time]`. They count on from the cache's length unless given. */
  readonly positions?: Tensor;
  /** `[N, kvHeads, capacity, headSize]`, for a causal block. */
  readonly cache?: KvCache;
}

const usage = 'new TransformerBlock(size, { heads })';
const known = [
  'heads',
  'kvHeads',
  'headSize',
  'scale',
  'attentionDropout',
  'hidden',
  'norm',
  'normFirst',
  'eps',
  'gated',
  'activation',
  'rotary',
  'causal',
  'window',
  'dropout',
  'bias',
  'init',
];

/** Self-attention and a feed-forward part on `[N, time, size]`, each with a norm and a residual sum. */
export class TransformerBlock extends Layer {
  attentionNorm: LayerNorm | RMSNorm;
  query: Dense;
  key: Dense;
  value: Dense;
  output: Dense;
  feedForwardNorm: LayerNorm | RMSNorm;
  gate: Dense | undefined;
  up: Dense;
  down: Dense;
  headSize: number;
  normFirst: boolean;
  rotary: RotaryOptions | undefined;
  causal: boolean;
  window: number | undefined;
  scale: number | undefined;
  dropout: number;
  attentionDropout: number;

  constructor(size: number, options: TransformerBlockOptions = {}) {
    super();
    checkOptions(usage, options, known);
    const { heads = 8, kvHeads = heads, hidden = 4 * size, window, dropout = 0 } = options;
    const {
      norm = 'layer',
      normFirst = true,
      gated = false,
      rotary = false,
      eps,
      bias,
      init,
    } = options;
    const { activation = gated ? swish : gelu, causal = false } = options;
    const { headSize = size / heads, attentionDropout = dropout } = options;
    checkSizes(usage, {
      size,
      heads,
      kvHeads,
      hidden,
      window: window ?? 1,
      headSize: options.headSize ?? 1,
    });
    checkFraction(usage, 'attentionDropout', attentionDropout);
    const biased = typeof bias === 'object' ? bias : undefined;
    for (const name of biased ?? []) checkChoice(usage, 'bias', name, projections);
    checkChoice(usage, 'norm', norm, ['layer', 'rms']);
    checkFraction(usage, 'dropout', dropout);
    for (const [name, flag] of Object.entries({ normFirst, gated })) checkFlag(usage, name, flag);
    if (typeof rotary !== 'boolean') checkOptions(`${usage}'s rotary`, rotary, ['base', 'rates']);
    if (!Number.isInteger(headSize) || heads % kvHeads !== 0)
      throw new RangeError(
        `${usage}: heads (${heads}) must divide the size (${size}), and kvHeads (${kvHeads}) must divide heads.`,
      );
    const makeNorm = (): LayerNorm | RMSNorm =>
      norm === 'rms'
        ? new RMSNorm(size, { eps })
        : new LayerNorm(size, { eps, bias: bias !== false });
    const dense = (
      name: Projection,
      inputs: number,
      outputs: number,
      activation?: Activation,
    ): Dense =>
      new Dense(inputs, outputs, {
        bias: biased?.includes(name) ?? (bias as boolean),
        init,
        activation,
      });
    this.headSize = headSize;
    this.attentionNorm = makeNorm();
    this.query = dense('query', size, heads * headSize);
    this.key = dense('key', size, kvHeads * headSize);
    this.value = dense('value', size, kvHeads * headSize);
    this.output = dense('output', heads * headSize, size);
    this.feedForwardNorm = makeNorm();
    this.gate = gated ? dense('gate', size, hidden, activation) : undefined;
    this.up = dense('up', size, hidden, gated ? undefined : activation);
    this.down = dense('down', hidden, size);
    this.scale = options.scale;
    this.attentionDropout = attentionDropout;
    this.normFirst = normFirst;
    this.rotary = rotary === true ? {} : rotary || undefined;
    this.causal = causal;
    this.window = window;
    this.dropout = dropout;
  }

  forward(x: Tensor, context: BlockContext = {}): Tensor {
    checkOptions('TransformerBlock.forward', context, ['mask', 'keyMask', 'positions', 'cache']);
    checkSequence(this.describe(), x, this.output.weight.shape[0]);
    if (context.cache && !this.causal)
      throw new TypeError('TransformerBlock: a cache needs a block made with { causal: true }.');
    if (context.positions && !this.rotary)
      throw new TypeError('TransformerBlock: positions need a block made with { rotary: true }.');
    const rate = this.isTraining() ? this.dropout : 0;
    const residual = (x: Tensor, norm: Layer, part: (x: Tensor) => Tensor): Tensor =>
      this.normFirst
        ? x.add(dropout(part(norm.forward(x)), rate))
        : norm.forward(x.add(dropout(part(x), rate)));
    return fuse(() => {
      const attended = residual(x, this.attentionNorm, (h) => attend(this, h, context));
      return residual(attended, this.feedForwardNorm, (h) =>
        this.down.forward(
          this.gate ? this.gate.forward(h).mul(this.up.forward(h)) : this.up.forward(h),
        ),
      );
    });
  }

  override describe(): string {
    const [size, joined] = this.output.weight.shape;
    return `${super.describe()} ${size}, ${joined / this.headSize} heads`;
  }
}

function attend(block: TransformerBlock, x: Tensor, context: BlockContext): Tensor {
  const { headSize, causal, window, scale } = block;
  const dropout = block.isTraining() ? block.attentionDropout : 0;
  const { mask, keyMask, cache } = context;
  const [batch, time] = x.shape;
  const heads = (projection: Dense): Tensor => {
    const y = projection.forward(x);
    return y.reshape([batch, time, y.shape[2] / headSize, headSize]).transpose([0, 2, 1, 3]);
  };
  const turned = (y: Tensor): Tensor =>
    block.rotary
      ? rotary(y, context.positions ?? cache?.positions(time) ?? arange(time, 'i32'), block.rotary)
      : y;
  const [q, k, v] = [turned(heads(block.query)), turned(heads(block.key)), heads(block.value)];
  const options = {
    mask: mask?.rank === 3 ? mask.unsqueeze(1) : mask,
    keyMask,
    window,
    scale,
    dropout,
  };
  const mixed = cache ? cache.attend(q, k, v, options) : attention(q, k, v, { ...options, causal });
  return block.output.forward(
    mixed.transpose([0, 2, 1, 3]).reshape([batch, time, q.shape[1] * headSize]),
  );
}
