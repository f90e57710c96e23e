import { type Activation, Dense, Dropout, Layer, LayerNorm } from '../../nn/index.ts';
import { arange, ones, type Tensor, where, zeros } from '../../tracer/index.ts';
import type { Config } from '../config.ts';
import type { Head, HeadInputs } from '../model.ts';
import { init } from './architecture.ts';

/** Logits over the vocabulary. Tied, it has no matrix of its own, and so gets no adapter. */
export class WordHead extends Layer {
  output: Dense | undefined;

  constructor(config: Config, size: number, tiesByDefault: boolean) {
    super();
    const isTied = config.flag('tie_word_embeddings', tiesByDefault);
    this.output = isTied
      ? undefined
      : new Dense(size, config.size('vocab_size'), { bias: false, init });
  }

  forward(hidden: Tensor, { words }: HeadInputs): Tensor {
    if (this.output) return this.output.forward(hidden);
    const table = words!.weight;
    const logits = hidden.reshape([-1, table.shape[1]]).matmul(table.transpose());
    return logits.reshape(hidden.shape.with(-1, table.shape[0]));
  }
}

/** BERT's head for masked words. */
export class MaskedWordHead extends WordHead {
  transform: Dense;
  norm: LayerNorm;
  bias: Tensor;

  constructor(config: Config, size: number, activation: Activation, eps: number) {
    super(config, size, true);
    this.transform = new Dense(size, size, { activation, init });
    this.norm = new LayerNorm(size, { eps });
    this.bias = zeros([config.size('vocab_size')]);
  }

  override forward(hidden: Tensor, inputs: HeadInputs): Tensor {
    return super.forward(this.norm.forward(this.transform.forward(hidden)), inputs).add(this.bias);
  }
}

type Pooling = (hidden: Tensor, inputs: HeadInputs) => Tensor;

interface ClassifierOptions {
  /** One vector for each example. Without it, each token is labelled. */
  readonly pool?: Pooling;
  /** Of a square layer before the last. Without it, there is none. */
  readonly activation?: Activation;
  readonly dropout?: number;
  readonly bias?: boolean;
}

export class Classifier extends Layer {
  pool: Pooling | undefined;
  transform: Dense | undefined;
  dropout: Dropout;
  output: Dense;

  constructor(
    size: number,
    labels: number,
    { pool, activation, dropout = 0, bias }: ClassifierOptions,
  ) {
    super();
    this.pool = pool;
    this.transform = activation && new Dense(size, size, { activation, init });
    this.dropout = new Dropout(dropout);
    this.output = new Dense(size, labels, { bias, init });
  }

  forward(hidden: Tensor, inputs: HeadInputs): Tensor {
    const pooled = this.pool?.(hidden, inputs) ?? hidden;
    return this.output.forward(this.dropout.forward(this.transform?.forward(pooled) ?? pooled));
  }
}

export const firstToken: Pooling = (hidden) => hidden.slice(null, 0);

/** The state of each example's last token that is kept. */
export function lastKept(hidden: Tensor, keeps: Tensor): Tensor {
  const last = where(keeps, arange(hidden.shape[1], 'i32'), 0).max(1);
  return hidden.takeAlong(last.reshape([-1, 1, 1]), 1).squeeze(1);
}

/** A language model's classifier, which reads the last token that is not padding. */
export function lastTokenClassifier(name: string, sizeField: string): Head {
  return {
    name,
    names: { output: 'score' },
    make(config, labels) {
      const [padding] = config.numbers('pad_token_id');
      const pool: Pooling = (hidden, { input, mask = ones(input.shape, 'bool') }) =>
        lastKept(hidden, mask.cast('bool').and(padding === undefined || input.ne(padding)));
      return new Classifier(config.size(sizeField), labels, { pool, bias: false });
    },
  };
}
