import { Tensor } from '../../tracer/index.ts';
import { describe, fuse, range, setChild, shallowCopy } from '../../tracer/internal.ts';
import { checkOptions } from '../arguments.ts';
import { enter } from '../calls.ts';
import { widen } from '../functional/precision.ts';
import { Layer } from '../layer.ts';
import { axisOf } from '../misfit.ts';

export interface WeightNormOptions {
  /** The field to normalise: `'weight'` unless given. */
  readonly field?: string;
  /** The axis whose slices each get a magnitude: 0 unless given. */
  readonly axis?: number;
}

/**
 * Trains a layer's weight as a direction, which stays in the layer, and a `magnitude`. At first it
 * computes what the layer did.
 */
export class WeightNorm<Inner extends Layer = Layer> extends Layer {
  layer: Inner;
  magnitude: Tensor;
  field: string;
  axis: number;

  constructor(layer: Inner, options: WeightNormOptions = {}) {
    super();
    checkOptions('WeightNorm', options, ['field', 'axis']);
    this.layer = layer;
    this.field = options.field ?? 'weight';
    const direction = tensorField(layer, this.field);
    this.axis = axisOf('WeightNorm', direction, options.axis ?? 0);
    this.magnitude = fuse(() => normOf(direction, this.axis).cast(direction.dtype));
  }

  forward(...inputs: unknown[]): Tensor {
    const direction = tensorField(this.layer, this.field);
    const weight = fuse(() =>
      direction.mul(this.magnitude.div(normOf(direction, this.axis))).cast(direction.dtype),
    );
    const layer = shallowCopy(this.layer);
    setChild(layer, this.field, weight);
    return enter(layer, 'layer', () => layer.forward(...inputs));
  }
}

function tensorField(layer: Layer, field: string): Tensor {
  const value: unknown = layer instanceof Layer ? Reflect.get(layer, field) : undefined;
  if (value instanceof Tensor) return value;
  throw new TypeError(
    `WeightNorm needs a layer with a tensor \`${field}\`, not ${describe(layer)}.`,
  );
}

/** The smallest normal f32, under the root, keeps a slice of zeros and its gradient finite. */
function normOf(direction: Tensor, axis: number): Tensor {
  const others = range(0, direction.rank).filter((other) => other !== axis);
  return widen(direction)
    .square()
    .sum(others, { keepDims: true })
    .add(2 ** -126)
    .sqrt();
}
