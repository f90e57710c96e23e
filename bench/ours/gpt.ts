import { randn, remat, type Tensor } from 'tracefuse';
import { Dense, Embedding, Layer, LayerNorm, attention, gelu } from 'tracefuse/nn';
import type { Gpt } from '../workloads.ts';

class Block extends Layer {
  heads: number;
  attentionNorm: LayerNorm;
  query: Dense;
  key: Dense;
  value: Dense;
  merge: Dense;
  mlpNorm: LayerNorm;
  expand: Dense;
  contract: Dense;

  constructor({ width, heads }: Gpt) {
    super();
    this.heads = heads;
    this.attentionNorm = new LayerNorm(width);
    this.query = new Dense(width, width);
    this.key = new Dense(width, width);
    this.value = new Dense(width, width);
    this.merge = new Dense(width, width);
    this.mlpNorm = new LayerNorm(width);
    this.expand = new Dense(width, 4 * width, { activation: gelu });
    this.contract = new Dense(4 * width, width);
  }

  forward(x: Tensor): Tensor {
    const [batch, time] = x.shape;
    const normed = this.attentionNorm.forward(x);
    const [q, k, v] = [this.query, this.key, this.value].map((projection) =>
      projection.forward(normed).reshape([batch, time, this.heads, -1]).transpose([0, 2, 1, 3]),
    );
    const mixed = attention(q, k, v, { causal: true }).transpose([0, 2, 1, 3]).reshape(x.shape);
    const attended = x.add(this.merge.forward(mixed));
    return attended.add(this.contract.forward(this.expand.forward(this.mlpNorm.forward(attended))));
  }
}

export class Transformer extends Layer {
  recompute: boolean;
  tokens: Embedding;
  positions: Tensor;
  blocks: Block[];
  norm: LayerNorm;
  head: Dense;

  constructor(sizes: Gpt, { recompute = false } = {}) {
    super();
    this.recompute = recompute;
    this.tokens = new Embedding(sizes.vocabulary, sizes.width);
    this.positions = randn([sizes.context, sizes.width]).mul(0.02);
    this.blocks = Array.from({ length: sizes.blocks }, () => new Block(sizes));
    this.norm = new LayerNorm(sizes.width);
    this.head = new Dense(sizes.width, sizes.vocabulary);
  }

  forward(tokens: Tensor): Tensor {
    let x = this.tokens.forward(tokens).add(this.positions.slice([0, tokens.shape[1]]));
    for (const block of this.blocks) {
      x = this.recompute ? remat((input: Tensor) => block.forward(input))(x) : block.forward(x);
    }
    return this.head.forward(this.norm.forward(x));
  }
}
