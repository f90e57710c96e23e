import { ones, type Shape, type Tensor } from '../../tracer/index.ts';
import { describe, range } from '../../tracer/internal.ts';
import { checkOptions, checkSizes } from '../arguments.ts';
import type { Activation } from '../functional/activations.ts';
import { normalise } from '../functional/normalise.ts';
import { widenedComposite } from '../functional/precision.ts';
import { perAxis } from '../functional/window.ts';
import { Layer } from '../layer.ts';
import { checkChannels, checkTrailing } from '../misfit.ts';
import { activated, initialBias, optional } from './affine.ts';

export interface NormOptions {
  /** Added to the variance: 1e-5 unless given. */
  readonly eps?: number;
  /** Whether to learn a weight and a bias. */
  readonly affine?: boolean;
  /** False leaves out the bias and keeps the weight. */
  readonly bias?: boolean;
  /** Applied to the result. */
  readonly activation?: Activation;
}

export const normOptions = ['eps', 'affine', 'bias', 'activation'];

/** What the normalising layers share. */
export abstract class Norm extends Layer {
  /** Starts at 1. Undefined with `affine: false`. */
  weight: Tensor;
  /** Starts at 0. Undefined with `affine: false` or `bias: false`. */
  bias: Tensor;
  eps: number;
  activation: Activation | undefined;

  constructor(shape: Shape, { eps = 1e-5, affine = true, bias = true, activation }: NormOptions) {
    super();
    if (typeof eps !== 'number' || !(eps >= 0)) {
      throw new RangeError(
        `${new.target.name}: eps must be a number from 0, not ${describe(eps)}.`,
      );
    }
    this.weight = optional(affine, () => ones(shape));
    this.bias = initialBias(affine && bias, shape);
    this.eps = eps;
    this.activation = activation;
  }
}

/** What the layers that normalise the last axes share. */
abstract class TrailingNorm extends Norm {
  size: Shape;

  constructor(size: number | Shape, options: NormOptions) {
    const shape = perAxis(new.target.name, 'size', size, Math.max([size].flat().length, 1));
    super(shape, options);
    this.size = shape;
  }

  override describe(): string {
    return `${super.describe()} ${this.size.join('×')}`;
  }
}

function normaliseTrailing(layer: TrailingNorm, name: 'layerNorm' | 'rmsNorm', x: Tensor): Tensor {
  checkTrailing(layer.describe(), x, layer.size);
  const params = { eps: layer.eps, axes: range(x.rank - layer.size.length, x.rank) };
  return activated(layer.activation, () =>
    widenedComposite(name, params, [x, layer.weight, layer.bias], (x, ...affine) =>
      normalise(x, affine, { ...params, centred: name === 'layerNorm' }),
    ),
  );
}

/** Gives the last axes, whose lengths are `size`, a mean of 0 and a variance of 1. */
export class LayerNorm extends TrailingNorm {
  constructor(size: number | Shape, options: NormOptions = {}) {
    checkOptions('LayerNorm', options, normOptions);
    super(size, options);
  }

  forward(x: Tensor): Tensor {
    return normaliseTrailing(this, 'layerNorm', x);
  }
}

/** Divides the last axes by their root mean square. By default it has no bias, and `eps` is 2⁻²³. */
export class RMSNorm extends TrailingNorm {
  constructor(size: number | Shape, options: NormOptions = {}) {
    checkOptions('RMSNorm', options, normOptions);
    super(size, { ...options, eps: options.eps ?? 2 ** -23, bias: options.bias ?? false });
  }

  forward(x: Tensor): Tensor {
    return normaliseTrailing(this, 'rmsNorm', x);
  }
}

/** Normalises each group of channels of each example of `[N, channels, ...spatial]`. */
export class GroupNorm extends Norm {
  channels: number;
  groups: number;

  constructor(channels: number, groups: number, options: NormOptions = {}) {
    const usage = 'new GroupNorm(channels, groups)';
    checkSizes(usage, { channels, groups });
    if (channels % groups !== 0) {
      throw new RangeError(`${usage}: ${channels} channels do not divide into ${groups} groups.`);
    }
    checkOptions('GroupNorm', options, normOptions);
    super([channels], options);
    this.channels = channels;
    this.groups = groups;
  }

  forward(x: Tensor): Tensor {
    const { channels, groups, eps } = this;
    checkChannels(this.describe(), x, { channels });
    const body = (x: Tensor, ...affine: Tensor[]): Tensor => {
      const [batch, , ...spatial] = x.shape;
      const split = [groups, channels / groups];
      const grouped = x.reshape([batch, ...split, ...spatial]);
      const aligned = affine.map((vector) => vector.reshape([...split, ...spatial.map(() => 1)]));
      const axes = range(2, grouped.rank);
      return normalise(grouped, aligned, { axes, eps, centred: true }).reshape(x.shape);
    };
    return activated(this.activation, () =>
      widenedComposite('groupNorm', { eps, groups }, [x, this.weight, this.bias], body),
    );
  }

  override describe(): string {
    return `${super.describe()} ${this.channels} in ${this.groups} groups`;
  }
}
