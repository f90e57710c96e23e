// Radford et al. 2019.
import { Dropout, Embedding, LayerNorm, TransformerBlock } from '../../nn/index.ts';
import type { Tensor } from '../../tracer/index.ts';
import type { Config } from '../config.ts';
import { type Architecture, type ModelInputs, TextModel, widened } from '../model.ts';
import { activationOf, init, repeat, within } from './architecture.ts';
import { lastTokenClassifier, WordHead } from './heads.ts';

class Gpt2 extends TextModel {
  words: Embedding;
  positions: Embedding;
  dropout: Dropout;
  blocks: TransformerBlock[];
  norm: LayerNorm;
  context: number;

  constructor(config: Config) {
    super();
    config.only({ add_cross_attention: false });
    const [size, heads] = [config.size('n_embd'), config.size('n_head', 12)];
    const eps = config.number('layer_norm_epsilon', 1e-5);
    this.context = config.size('n_positions', 1024);
    this.words = new Embedding(config.size('vocab_size'), size, { init });
    this.positions = new Embedding(this.context, size, { init });
    this.dropout = new Dropout(config.number('embd_pdrop', 0.1));
    const scale = config.flag('scale_attn_weights', true) ? 1 / Math.sqrt(size / heads) : 1;
    const fades = config.flag('scale_attn_by_inverse_layer_idx', false);
    const options = {
      hidden: config.size('n_inner', 4 * size),
      activation: activationOf(config, 'activation_function', 'gelu_new'),
      dropout: config.number('resid_pdrop', 0.1),
      attentionDropout: config.number('attn_pdrop', 0.1),
      causal: true,
      heads,
      eps,
      init,
    };
    this.blocks = repeat(
      config.size('n_layer', 12),
      (depth) =>
        new TransformerBlock(size, { ...options, scale: fades ? scale / (depth + 1) : scale }),
    );
    this.norm = new LayerNorm(size, { eps });
  }

  features(ids: Tensor, inputs: ModelInputs = {}): Tensor {
    const positions = this.positions.forward(this.positionsOf(ids, inputs));
    const embedded = widened(this.words.forward(ids)).add(positions);
    return this.norm.forward(this.throughBlocks(this.dropout.forward(embedded), inputs));
  }
}

export const gpt2: Architecture = {
  prefix: 'transformer',
  transposes: true,
  make: (config) => new Gpt2(config),
  names: {
    words: 'wte',
    positions: 'wpe',
    ...within('blocks.#', 'h.#', {
      attentionNorm: 'ln_1',
      query: 'attn.c_attn',
      key: 'attn.c_attn',
      value: 'attn.c_attn',
      output: 'attn.c_proj',
      feedForwardNorm: 'ln_2',
      up: 'mlp.c_fc',
      down: 'mlp.c_proj',
    }),
    norm: 'ln_f',
  },
  heads: {
    bare: { name: 'GPT2Model' },
    nextWord: {
      name: 'GPT2LMHeadModel',
      names: { output: 'lm_head' },
      make: (config) => new WordHead(config, config.size('n_embd'), true),
    },
    examples: lastTokenClassifier('GPT2ForSequenceClassification', 'n_embd'),
  },
};
