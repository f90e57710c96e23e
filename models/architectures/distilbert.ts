// Sanh et al. 2019: BERT with half the blocks, and with no token types.
import { Dropout, Embedding, LayerNorm, relu, TransformerBlock } from '../../nn/index.ts';
import type { Tensor } from '../../tracer/index.ts';
import type { Config } from '../config.ts';
import { type Architecture, type ModelInputs, TextModel, widened } from '../model.ts';
import { activationOf, init, repeat, within } from './architecture.ts';
import { Classifier, firstToken, MaskedWordHead } from './heads.ts';

const eps = 1e-12;
const sizeOf = (config: Config): number => config.size('dim', 768);

class DistilBert extends TextModel {
  words: Embedding;
  positions: Embedding;
  norm: LayerNorm;
  dropout: Dropout;
  blocks: TransformerBlock[];
  context: number;

  constructor(config: Config) {
    super();
    const [size, dropout] = [sizeOf(config), config.number('dropout', 0.1)];
    this.context = config.size('max_position_embeddings', 512);
    this.words = new Embedding(config.size('vocab_size'), size, { init });
    this.positions = new Embedding(this.context, size, { init });
    this.norm = new LayerNorm(size, { eps });
    this.dropout = new Dropout(dropout);
    const options = {
      heads: config.size('n_heads', 12),
      hidden: config.size('hidden_dim', 3072),
      activation: activationOf(config, 'activation', 'gelu'),
      attentionDropout: config.number('attention_dropout', 0.1),
      normFirst: false,
      eps,
      dropout,
      init,
    };
    this.blocks = repeat(config.size('n_layers', 6), () => new TransformerBlock(size, options));
  }

  features(ids: Tensor, inputs: ModelInputs = {}): Tensor {
    const positions = this.positions.forward(this.positionsOf(ids, inputs));
    const embedded = widened(this.words.forward(ids)).add(positions);
    return this.throughBlocks(this.dropout.forward(this.norm.forward(embedded)), inputs);
  }
}

export const distilbert: Architecture = {
  prefix: 'distilbert',
  make: (config) => new DistilBert(config),
  names: {
    words: 'embeddings.word_embeddings',
    positions: 'embeddings.position_embeddings',
    norm: 'embeddings.LayerNorm',
    ...within('blocks.#', 'transformer.layer.#', {
      query: 'attention.q_lin',
      key: 'attention.k_lin',
      value: 'attention.v_lin',
      output: 'attention.out_lin',
      attentionNorm: 'sa_layer_norm',
      up: 'ffn.lin1',
      down: 'ffn.lin2',
      feedForwardNorm: 'output_layer_norm',
    }),
  },
  heads: {
    bare: { name: 'DistilBertModel' },
    maskedWords: {
      name: 'DistilBertForMaskedLM',
      names: {
        transform: 'vocab_transform',
        norm: 'vocab_layer_norm',
        output: 'vocab_projector',
        bias: 'vocab_projector.bias',
      },
      make: (config) =>
        new MaskedWordHead(config, sizeOf(config), activationOf(config, 'activation', 'gelu'), eps),
    },
    examples: {
      name: 'DistilBertForSequenceClassification',
      names: { transform: 'pre_classifier', output: 'classifier' },
      make: (config, labels) =>
        new Classifier(sizeOf(config), labels, {
          pool: firstToken,
          activation: relu,
          dropout: config.number('seq_classif_dropout', 0.2),
        }),
    },
    tokens: {
      name: 'DistilBertForTokenClassification',
      names: { output: 'classifier' },
      make: (config, labels) =>
        new Classifier(sizeOf(config), labels, { dropout: config.number('dropout', 0.1) }),
    },
  },
};
