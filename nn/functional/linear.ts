import type { Tensor } from '../../tracer/index.ts';
import { composite, recordedOnce, sizeOf } from '../../tracer/internal.ts';
import { checkTensor, misfit } from '../misfit.ts';
import { asFloats } from './precision.ts';

function affine(x: Tensor, weight: Tensor, bias?: Tensor): Tensor[] {
  // One tall product, so that the weight's gradient is not summed over a batch of products.
  const leading = x.shape.slice(0, -1);
  const product = x.reshape([sizeOf(leading), weight.shape[1]]).matmul(weight.transpose());
  return [(bias ? product.add(bias) : product).reshape([...leading, weight.shape[0]])];
}

/** `x` times the transpose of a weight `[out, in]`, plus a bias, along the last axis of `x`. */
export function linear(x: Tensor, weight: Tensor, bias?: Tensor): Tensor {
  return recordedOnce('linear', {}, affine, asFloats('linear', [x, weight, bias]))[0];
}

/** Keeps the batch axis and joins all the others. */
export function flatten(x: Tensor): Tensor {
  checkTensor('flatten', x);
  if (x.rank === 0) throw misfit('flatten', x, 'it needs a batch axis');
  const body = (x: Tensor): Tensor => x.reshape([x.shape[0], sizeOf(x.shape.slice(1))]);
  return composite('flatten', {}, body)(x);
}
