// Devlin et al. 2019. RoBERTa (Liu et al. 2019) and XLM-R differ in their positions and heads.
import { Dropout, Embedding, geluErf, LayerNorm, tanh, TransformerBlock } from '../../nn/index.ts';
import { type Tensor, where } from '../../tracer/index.ts';
import type { Config } from '../config.ts';
import { type Architecture, type Head, type ModelInputs, TextModel, widened } from '../model.ts';
import { activationOf, init, repeat, within } from './architecture.ts';
import { Classifier, firstToken, MaskedWordHead } from './heads.ts';

const sizeOf = (config: Config): number => config.size('hidden_size', 768);
const epsOf = (config: Config): number => config.number('layer_norm_eps', 1e-12);
const dropoutOf = (config: Config): number => config.number('hidden_dropout_prob', 0.1);

class Bert extends TextModel {
  words: Embedding;
  positions: Embedding;
  types: Embedding;
  norm: LayerNorm;
  dropout: Dropout;
  blocks: TransformerBlock[];
  context: number;

  constructor(config: Config) {
    super();
    config.only({
      position_embedding_type: 'absolute',
      is_decoder: false,
      add_cross_attention: false,
    });
    const [size, eps, dropout] = [sizeOf(config), epsOf(config), dropoutOf(config)];
    this.context = config.size('max_position_embeddings', 512);
    this.words = new Embedding(config.size('vocab_size'), size, { init });
    this.positions = new Embedding(this.context, size, { init });
    this.types = new Embedding(config.size('type_vocab_size', 2), size, { init });
    this.norm = new LayerNorm(size, { eps });
    this.dropout = new Dropout(dropout);
    const options = {
      heads: config.size('num_attention_heads', 12),
      hidden: config.size('intermediate_size', 3072),
      activation: activationOf(config, 'hidden_act', 'gelu'),
      attentionDropout: config.number('attention_probs_dropout_prob', 0.1),
      normFirst: false,
      eps,
      dropout,
      init,
    };
    this.blocks = repeat(
      config.size('num_hidden_layers', 12),
      () => new TransformerBlock(size, options),
    );
  }

  features(ids: Tensor, inputs: ModelInputs = {}): Tensor {
    const positions = this.positions.forward(this.positionsOf(ids, inputs));
    // RoBERTa has one type, whichever text of a pair a token is from.
    const hasTypes = inputs.types && this.types.weight.shape[0] > 1;
    const types = hasTypes ? this.types.forward(inputs.types!) : this.types.weight.take(0);
    const embedded = widened(this.words.forward(ids)).add(types).add(positions);
    return this.throughBlocks(this.dropout.forward(this.norm.forward(embedded)), inputs);
  }
}

/** Its positions pass over padding, and count on from the padding's own id. */
class Roberta extends Bert {
  padding: number;

  constructor(config: Config) {
    super(config);
    this.padding = config.number('pad_token_id', 1);
    this.context -= this.padding + 1;
  }

  protected override positionsOf(ids: Tensor, inputs: ModelInputs): Tensor {
    const passed = super.positionsOf(ids, inputs).add(1);
    const isPadding = ids.eq(this.padding);
    return where(isPadding, 0, passed.sub(isPadding.cumSum(1))).add(this.padding);
  }
}

const names = {
  words: 'embeddings.word_embeddings',
  positions: 'embeddings.position_embeddings',
  types: 'embeddings.token_type_embeddings',
  norm: 'embeddings.LayerNorm',
  ...within('blocks.#', 'encoder.layer.#', {
    query: 'attention.self.query',
    key: 'attention.self.key',
    value: 'attention.self.value',
    output: 'attention.output.dense',
    attentionNorm: 'attention.output.LayerNorm',
    up: 'intermediate.dense',
    down: 'output.dense',
    feedForwardNorm: 'output.LayerNorm',
  }),
};

function classifierDropout(config: Config): number {
  return config.number('classifier_dropout', dropoutOf(config));
}

function exampleClassifier(name: string, transform: string, output: string): Head {
  return {
    name,
    names: { transform, output },
    make: (config, labels) =>
      new Classifier(sizeOf(config), labels, {
        pool: firstToken,
        activation: tanh,
        dropout: classifierDropout(config),
      }),
  };
}

function tokenClassifier(name: string): Head {
  return {
    name,
    names: { output: 'classifier' },
    make: (config, labels) =>
      new Classifier(sizeOf(config), labels, { dropout: classifierDropout(config) }),
  };
}

export const bert: Architecture = {
  prefix: 'bert',
  names,
  make: (config) => new Bert(config),
  heads: {
    bare: { name: 'BertModel' },
    maskedWords: {
      name: 'BertForMaskedLM',
      names: {
        transform: 'cls.predictions.transform.dense',
        norm: 'cls.predictions.transform.LayerNorm',
        output: 'cls.predictions.decoder',
        bias: 'cls.predictions.bias',
      },
      make: (config) =>
        new MaskedWordHead(
          config,
          sizeOf(config),
          activationOf(config, 'hidden_act', 'gelu'),
          epsOf(config),
        ),
    },
    examples: exampleClassifier('BertForSequenceClassification', 'bert.pooler.dense', 'classifier'),
    tokens: tokenClassifier('BertForTokenClassification'),
  },
};

function robertaAs(family: string): Architecture {
  return {
    prefix: 'roberta',
    names,
    make: (config) => new Roberta(config),
    heads: {
      bare: { name: `${family}Model` },
      maskedWords: {
        name: `${family}ForMaskedLM`,
        names: {
          transform: 'lm_head.dense',
          norm: 'lm_head.layer_norm',
          output: 'lm_head.decoder',
          bias: 'lm_head.bias',
        },
        make: (config) => new MaskedWordHead(config, sizeOf(config), geluErf, epsOf(config)),
      },
      examples: exampleClassifier(
        `${family}ForSequenceClassification`,
        'classifier.dense',
        'classifier.out_proj',
      ),
      tokens: tokenClassifier(`${family}ForTokenClassification`),
    },
  };
}

export const roberta = robertaAs('Roberta');
export const xlmRoberta = robertaAs('XLMRoberta');
