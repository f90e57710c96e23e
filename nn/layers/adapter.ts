import { type DType, rand, type Tensor, zeros } from '../../tracer/index.ts';
import { linear } from '../functional/linear.ts';
import { Layer } from '../layer.ts';

/** A change of `scale · b a` to a `Dense` layer's weight. It starts at zero. */
export class Adapter extends Layer {
  /** `[rank, inputs]`. */
  a: Tensor;
  /** `[outputs, rank]`. */
  b: Tensor;
  scale: number;

  constructor(inputs: number, outputs: number, rank: number, scale: number, dtype: DType) {
    super();
    this.a = rand([rank, inputs]).mul(2).sub(1).div(Math.sqrt(inputs)).cast(dtype);
    this.b = zeros([outputs, rank], dtype);
    this.scale = scale;
  }

  forward(x: Tensor): Tensor {
    return linear(linear(x, this.a).mul(this.scale), this.b);
  }
}
