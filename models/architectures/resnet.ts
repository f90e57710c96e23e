// He et al. 2016. Unless the config says otherwise, a bottleneck strides in its 3 × 3, as in version 1.5.
import { type Activation, BatchNorm, Conv, Layer, MaxPool, relu } from '../../nn/index.ts';
import type { Tensor } from '../../tracer/index.ts';
import type { Config } from '../config.ts';
import { type Architecture, type Names, PretrainedModel, widened } from '../model.ts';
import { activationOf, init, repeat, within } from './architecture.ts';
import { Classifier } from './heads.ts';

const widthsOf = (config: Config): number[] => config.sizes('hidden_sizes', [256, 512, 1024, 2048]);

class NormedConv extends Layer {
  conv: Conv;
  norm: BatchNorm;

  constructor(
    kernel: number,
    inputs: number,
    outputs: number,
    stride: number,
    activation?: Activation,
  ) {
    super();
    this.conv = new Conv(kernel, inputs, outputs, {
      stride,
      pad: (kernel - 1) / 2,
      bias: false,
      init,
    });
    this.norm = new BatchNorm(outputs, { activation });
  }

  forward(x: Tensor): Tensor {
    return this.norm.forward(this.conv.forward(x));
  }
}

class Residual extends Layer {
  steps: NormedConv[];
  shortcut: NormedConv | undefined;
  activation: Activation;

  constructor(config: Config, inputs: number, outputs: number, stride: number) {
    super();
    const narrow = Math.floor(outputs / 4);
    const [early, late] = config.flag('downsample_in_bottleneck', false)
      ? [stride, 1]
      : [1, stride];
    this.steps = config.choice('layer_type', { basic: false, bottleneck: true }, 'bottleneck')
      ? [
          new NormedConv(1, inputs, narrow, early, relu),
          new NormedConv(3, narrow, narrow, late, relu),
          new NormedConv(1, narrow, outputs, 1),
        ]
      : [new NormedConv(3, inputs, outputs, stride, relu), new NormedConv(3, outputs, outputs, 1)];
    this.shortcut =
      inputs === outputs && stride === 1 ? undefined : new NormedConv(1, inputs, outputs, stride);
    this.activation = activationOf(config, 'hidden_act', 'relu');
  }

  forward(x: Tensor): Tensor {
    const change = this.steps.reduce((y, step) => step.forward(y), x);
    return this.activation(change.add(this.shortcut?.forward(x) ?? x));
  }
}

class ResNet extends PretrainedModel {
  stem: NormedConv;
  pool = new MaxPool([3, 3], { stride: 2, pad: 1 });
  stages: Residual[][];

  constructor(config: Config) {
    super();
    const widths = [config.size('embedding_size', 64), ...widthsOf(config)];
    this.stem = new NormedConv(
      7,
      config.size('num_channels', 3),
      widths[0],
      2,
      activationOf(config, 'hidden_act', 'relu'),
    );
    this.stages = config.sizes('depths', [3, 4, 6, 3]).map((depth, stage) => {
      const [inputs, outputs] = widths.slice(stage);
      const stride = stage > 0 || config.flag('downsample_in_first_stage', false) ? 2 : 1;
      return repeat(depth, (i) =>
        i
          ? new Residual(config, outputs, outputs, 1)
          : new Residual(config, inputs, outputs, stride),
      );
    });
  }

  features(pixels: Tensor): Tensor {
    const first = this.pool.forward(this.stem.forward(widened(pixels)));
    return this.stages.flat().reduce((x, block) => block.forward(x), first);
  }
}

const normedConv: Names = { conv: 'convolution', norm: 'normalization' };

export const resnet: Architecture = {
  prefix: 'resnet',
  make: (config) => new ResNet(config),
  names: {
    ...within('stem', 'embedder.embedder', normedConv),
    ...within('stages.#.#', 'encoder.stages.#.layers.#', {
      ...within('steps.#', 'layer.#', normedConv),
      ...within('shortcut', 'shortcut', normedConv),
    }),
  },
  heads: {
    bare: { name: 'ResNetModel' },
    examples: {
      name: 'ResNetForImageClassification',
      names: { output: 'classifier.1' },
      make: (config, labels) =>
        new Classifier(widthsOf(config).at(-1)!, labels, { pool: (x) => x.mean([2, 3]) }),
    },
  },
};
