import { zeros, type DType, type Shape, type Tensor } from '../../tracer/index.ts';
import { fuse } from '../../tracer/internal.ts';
import { checkFlag } from '../arguments.ts';
import type { Activation } from '../functional/activations.ts';
import { initialWeight, type Init } from '../init.ts';
import { Layer } from '../layer.ts';

export interface AffineOptions {
  /** Applied to the result. */
  readonly activation?: Activation;
  /** Whether to add a bias, which starts at 0. True unless given. */
  readonly bias?: boolean;
  /** Makes the weight: `glorotUniform` unless given. */
  readonly init?: Init;
}

export const affineOptions = ['activation', 'bias', 'init'];

/**
 * A tensor that an option may leave out. It is typed as present, since code that reads such a
 * field knows how it made the layer.
 */
export function optional(isWanted: boolean, make: () => Tensor): Tensor {
  return (isWanted ? make() : undefined) as Tensor;
}

/** The zeros that a bias starts as, unless the option `bias` is false. */
export function initialBias(option: boolean | undefined, shape: Shape, dtype?: DType): Tensor {
  if (option !== undefined) checkFlag('A layer', 'bias', option);
  return optional(option ?? true, () => zeros(shape, dtype));
}

/** A layer with a weight, a bias and an activation. */
export abstract class Affine extends Layer {
  weight: Tensor;
  /** Undefined with `bias: false`. */
  bias: Tensor;
  activation: Activation | undefined;

  constructor(weightShape: Shape, biasShape: Shape, options: AffineOptions) {
    super();
    this.weight = initialWeight(weightShape, options.init);
    this.bias = initialBias(options.bias, biasShape, this.weight.dtype);
    this.activation = options.activation;
  }
}

/** `activation` of `compute()`, as one program outside a trace. */
export function activated(activation: Activation | undefined, compute: () => Tensor): Tensor {
  return activation ? fuse(() => activation(compute())) : compute();
}
