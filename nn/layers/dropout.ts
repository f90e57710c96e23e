import type { Rng, Tensor } from '../../tracer/index.ts';
import { alphaDropout, checkDropout, dropout, type DropoutOptions } from '../functional/dropout.ts';
import { Layer } from '../layer.ts';

/** What the layers that drop elements share. */
abstract class Dropping extends Layer {
  p: number;
  axes: DropoutOptions['axes'];
  rng: Rng | undefined;

  constructor(p = 0.5, options: DropoutOptions = {}) {
    super();
    checkDropout(new.target.name, p, options);
    this.p = p;
    this.axes = options.axes;
    this.rng = options.rng;
  }

  override describe(): string {
    return `${super.describe()} ${this.p}`;
  }
}

/** In training, zeroes each element with probability `p`, and scales the rest to keep the mean. */
export class Dropout extends Dropping {
  forward(x: Tensor): Tensor {
    return dropout(x, this.isTraining() ? this.p : 0, { axes: this.axes, rng: this.rng });
  }
}

/** The dropout for `selu` networks, which keeps a mean of 0 and a variance of 1. */
export class AlphaDropout extends Dropping {
  forward(x: Tensor): Tensor {
    return alphaDropout(x, this.isTraining() ? this.p : 0, { axes: this.axes, rng: this.rng });
  }
}
