// Dosovitskiy et al. 2021.
import { Conv, Dropout, LayerNorm, TransformerBlock } from '../../nn/index.ts';
import { concat, ShapeError, type Tensor, zeros } from '../../tracer/index.ts';
import type { Config } from '../config.ts';
import { type Architecture, PretrainedModel, widened } from '../model.ts';
import { activationOf, init, repeat, within } from './architecture.ts';
import { Classifier, firstToken } from './heads.ts';

const sizeOf = (config: Config): number => config.size('hidden_size', 768);

function heightAndWidth(config: Config, name: string, fallback: number): number[] {
  return Array.isArray(config.get(name))
    ? config.sizes(name)
    : repeat(2, () => config.size(name, fallback));
}

class Vit extends PretrainedModel {
  patches: Conv;
  classToken: Tensor;
  positions: Tensor;
  dropout: Dropout;
  blocks: TransformerBlock[];
  norm: LayerNorm;
  pictureSize: number[];

  constructor(config: Config) {
    super();
    const [size, eps] = [sizeOf(config), config.number('layer_norm_eps', 1e-12)];
    const [patch, dropout] = [
      heightAndWidth(config, 'patch_size', 16),
      config.number('hidden_dropout_prob', 0),
    ];
    this.pictureSize = heightAndWidth(config, 'image_size', 224);
    const [rows, columns] = this.pictureSize.map((length, axis) =>
      Math.floor(length / patch[axis]),
    );
    this.patches = new Conv(patch, config.size('num_channels', 3), size, { stride: patch, init });
    this.classToken = zeros([1, 1, size]);
    this.positions = zeros([1, 1 + rows * columns, size]);
    this.dropout = new Dropout(dropout);
    const options = {
      heads: config.size('num_attention_heads', 12),
      headSize: config.has('head_dim') ? config.size('head_dim') : undefined,
      hidden: config.size('intermediate_size', 3072),
      activation: activationOf(config, 'hidden_act', 'gelu'),
      attentionDropout: config.number('attention_probs_dropout_prob', 0),
      bias: config.flag('qkv_bias', true) || (['output', 'up', 'down'] as const),
      eps,
      dropout,
      init,
    };
    this.blocks = repeat(
      config.size('num_hidden_layers', 12),
      () => new TransformerBlock(size, options),
    );
    this.norm = new LayerNorm(size, { eps });
  }

  features(pixels: Tensor): Tensor {
    if (String(pixels.shape?.slice(2)) !== String(this.pictureSize)) {
      throw new ShapeError(
        `This ViT takes pixels [batch, channels, ${this.pictureSize.join(', ')}], as processor.batch(pictures) gives them, not [${pixels.shape?.join(', ')}].`,
      );
    }
    const [batch, size] = [pixels.shape[0], this.classToken.shape[2]];
    const patches = this.patches.forward(widened(pixels)).reshape([batch, size, -1]).moveAxis(1, 2);
    const tokens = concat([this.classToken.broadcastTo([batch, 1, size]), patches], 1);
    const embedded = this.dropout.forward(tokens.add(this.positions));
    return this.norm.forward(this.blocks.reduce((x, block) => block.forward(x), embedded));
  }
}

export const vit: Architecture = {
  prefix: 'vit',
  make: (config) => new Vit(config),
  names: {
    patches: 'embeddings.patch_embeddings.projection',
    classToken: 'embeddings.cls_token',
    positions: 'embeddings.position_embeddings',
    ...within('blocks.#', 'encoder.layer.#', {
      attentionNorm: 'layernorm_before',
      query: 'attention.attention.query',
      key: 'attention.attention.key',
      value: 'attention.attention.value',
      output: 'attention.output.dense',
      feedForwardNorm: 'layernorm_after',
      up: 'intermediate.dense',
      down: 'output.dense',
    }),
    norm: 'layernorm',
  },
  heads: {
    bare: { name: 'ViTModel' },
    examples: {
      name: 'ViTForImageClassification',
      names: { output: 'classifier' },
      make: (config, labels) => new Classifier(sizeOf(config), labels, { pool: firstToken }),
    },
  },
};
