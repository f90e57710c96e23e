import { ones, type Shape, type Tensor } from '../../tracer/index.ts';
import { describe, formatType, fuse, sameShape } from '../../tracer/internal.ts';
import { checkOptions, checkSizes } from '../arguments.ts';
import { linear } from '../functional/linear.ts';
import { scaleAndShift } from '../functional/normalise.ts';
import { perAxis } from '../functional/window.ts';
import { checkFeatures, checkTrailing, misfit } from '../misfit.ts';
import type { Adapter } from './adapter.ts';
import { activated, Affine, affineOptions, type AffineOptions } from './affine.ts';

/** A fully connected layer on the last axis. Its weight is `[outputs, inputs]`. */
export class Dense extends Affine {
  /** Set by `lora`. */
  declare adapter?: Adapter;
  constructor(inputs: number, outputs: number, options: AffineOptions = {}) {
    checkSizes('new Dense(inputs, outputs)', { inputs, outputs });
    checkOptions('Dense', options, affineOptions);
    super([outputs, inputs], [outputs], options);
  }

  forward(x: Tensor): Tensor {
    checkFeatures(this.describe(), x, this.weight.shape[1]);
    return activated(this.activation, () => {
      const y = linear(x, this.weight, this.bias);
      return this.adapter ? y.add(this.adapter.forward(x)).cast(y.dtype) : y;
    });
  }

  override describe(): string {
    return `${super.describe()} ${this.weight.shape[1]} → ${this.weight.shape[0]}`;
  }
}

/** Output `k` is `xᵀ weight[k] y + bias[k]`. Its weight is `[outputs, first, second]`. */
export class Bilinear extends Affine {
  constructor(first: number, second: number, outputs: number, options: AffineOptions = {}) {
    checkSizes('new Bilinear(first, second, outputs)', { first, second, outputs });
    checkOptions('Bilinear', options, affineOptions);
    super([outputs, first, second], [outputs], options);
  }

  /** Takes two inputs, a pair of them, or one to use twice. */
  forward(input: Tensor | readonly Tensor[], other?: Tensor): Tensor {
    const [x, y = other ?? x] = [input].flat();
    const [outputs, first, second] = this.weight.shape;
    checkFeatures(this.describe(), x, first);
    checkFeatures(this.describe(), y, second);
    const leading = x.shape.slice(0, -1);
    if (!sameShape(leading, y.shape.slice(0, -1))) {
      throw misfit(this.describe(), y, `its other axes must match those of ${formatType(x)}`);
    }
    const contract = (): Tensor => {
      const half = linear(y, this.weight.reshape([outputs * first, second]));
      const whole = half
        .reshape([...leading, outputs, first])
        .mul(x.unsqueeze(-2))
        .sum(-1);
      return scaleAndShift(whole, undefined, this.bias);
    };
    return activated(this.activation, () => fuse(contract));
  }

  override describe(): string {
    const [outputs, first, second] = this.weight.shape;
    return `${super.describe()} (${first}, ${second}) → ${outputs}`;
  }
}

/** `x * weight + bias`, elementwise over the last axes. The weight starts at 1. */
export class Scale extends Affine {
  constructor(size: number | Shape, options: AffineOptions = {}) {
    const shape = perAxis('Scale', 'size', size, [size].flat().length);
    checkOptions('Scale', options, affineOptions);
    super(shape, shape, { ...options, init: options.init ?? ones });
  }

  forward(x: Tensor): Tensor {
    // An axis of length 1 in the weight broadcasts.
    const { shape, rank } = this.weight;
    const expected = shape.map((n, axis) => (n === 1 ? (x.shape?.at(axis - rank) ?? n) : n));
    checkTrailing(this.describe(), x, expected);
    return activated(this.activation, () => scaleAndShift(x, this.weight, this.bias));
  }

  override describe(): string {
    return `${super.describe()} ${describe(this.weight.shape)}`;
  }
}
