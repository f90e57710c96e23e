// Touvron et al. 2023, which SmolLM2 follows. Qwen2 (Yang et al. 2024) differs in biases and windows.
import {
  Embedding,
  RMSNorm,
  TransformerBlock,
  type TransformerBlockOptions,
} from '../../nn/index.ts';
import type { Tensor } from '../../tracer/index.ts';
import type { Config } from '../config.ts';
import { type Architecture, type ModelInputs, TextModel, widened } from '../model.ts';
import { activationOf, init, repeat, within } from './architecture.ts';
import { lastTokenClassifier, WordHead } from './heads.ts';
import { rotaryOf } from './rotary-scaling.ts';

type Variant = (config: Config, depth: number) => Pick<TransformerBlockOptions, 'bias' | 'window'>;

class Llama extends TextModel {
  words: Embedding;
  blocks: TransformerBlock[];
  norm: RMSNorm;
  context: number;

  constructor(config: Config, variant: Variant) {
    super();
    const [size, heads] = [config.size('hidden_size'), config.size('num_attention_heads')];
    const headSize = config.size('head_dim', Math.floor(size / heads));
    const eps = config.number('rms_norm_eps', 1e-6);
    const { rates, gain, context } = rotaryOf(config, headSize);
    this.context = context;
    this.words = new Embedding(config.size('vocab_size'), size, { init });
    const options: TransformerBlockOptions = {
      kvHeads: config.size('num_key_value_heads', heads),
      hidden: config.size('intermediate_size'),
      activation: activationOf(config, 'hidden_act', 'silu'),
      attentionDropout: config.number('attention_dropout', 0),
      rotary: { rates },
      scale: gain ** 2 / Math.sqrt(headSize),
      norm: 'rms',
      gated: true,
      causal: true,
      heads,
      headSize,
      eps,
      init,
    };
    this.blocks = repeat(
      config.size('num_hidden_layers'),
      (depth) => new TransformerBlock(size, { ...options, ...variant(config, depth) }),
    );
    this.norm = new RMSNorm(size, { eps });
  }

  features(ids: Tensor, inputs: ModelInputs = {}): Tensor {
    const positions = this.positionsOf(ids, inputs);
    return this.norm.forward(
      this.throughBlocks(widened(this.words.forward(ids)), inputs, positions),
    );
  }
}

function llamaAs(family: string, variant: Variant): Architecture {
  return {
    prefix: 'model',
    make: (config) => new Llama(config, variant),
    names: {
      words: 'embed_tokens',
      ...within('blocks.#', 'layers.#', {
        attentionNorm: 'input_layernorm',
        query: 'self_attn.q_proj',
        key: 'self_attn.k_proj',
        value: 'self_attn.v_proj',
        output: 'self_attn.o_proj',
        feedForwardNorm: 'post_attention_layernorm',
        gate: 'mlp.gate_proj',
        up: 'mlp.up_proj',
        down: 'mlp.down_proj',
      }),
      norm: 'norm',
    },
    heads: {
      bare: { name: `${family}Model` },
      nextWord: {
        name: `${family}ForCausalLM`,
        names: { output: 'lm_head' },
        make: (config) => new WordHead(config, config.size('hidden_size'), false),
      },
      examples: lastTokenClassifier(`${family}ForSequenceClassification`, 'hidden_size'),
    },
  };
}

export const llama = llamaAs('Llama', (config) => ({
  bias: [
    ...(config.flag('attention_bias', false) ? (['query', 'key', 'value', 'output'] as const) : []),
    ...(config.flag('mlp_bias', false) ? (['gate', 'up', 'down'] as const) : []),
  ],
}));

export const qwen2 = llamaAs('Qwen2', (config, depth) => {
  const slides = config.flag('use_sliding_window', false) && config.fields.sliding_window !== null;
  const usual =
    slides && depth >= config.number('max_window_layers', 28)
      ? 'sliding_attention'
      : 'full_attention';
  const kind = config.has('layer_types') ? (config.get('layer_types') as unknown[])[depth] : usual;
  if (kind !== 'full_attention' && !(kind === 'sliding_attention' && slides))
    config.refuse(
      'layer_types',
      'Each is full_attention, or sliding_attention with use_sliding_window.',
    );
  return {
    bias: ['query', 'key', 'value'],
    window: kind === 'full_attention' ? undefined : config.size('sliding_window', 4096),
  };
});
