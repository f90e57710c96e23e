import { Deferred } from '../../device/deferred.ts';
import { Variable } from '../../device/variable.ts';
import type { Shape } from '../../ir/types.ts';
import { Cell } from '../cell.ts';
import { dequantise, quantise } from '../ops/quantising.ts';
import { apply } from '../tracing/apply.ts';
import { isTracing, untraced } from '../tracing/context.ts';
import { emit } from './functions.ts';
import { Tensor } from './tensor.ts';

/** A matrix in blocks of 8 or 4 bits. */
export interface Quantised {
  readonly codes: Tensor;
  readonly scales: Tensor;
  readonly bits: number;
  readonly shape: Shape;
}

export function quantised(weight: Tensor, bits: 4 | 8, block: number): Quantised {
  const cells = apply('quantize', [weight.cell], (b, [x]) => quantise(b, x, bits, block));
  const [codes, scales] = cells.map((cell) => new Tensor(cell));
  return { codes, scales, bits, shape: [...weight.shape] };
}

/** Outside a trace it takes no memory unless it is read, so asking for its shape is free. */
export function dequantised({ codes, scales, bits, shape }: Quantised): Tensor {
  const compute = (...operands: Tensor[]): Tensor =>
    emit('dequantise', operands, (b, values) => dequantise(b, values, bits, shape));
  const later = (): Tensor => {
    const then = [codes.clone(), scales.clone()];
    const deferred = new Deferred(() =>
      untraced(() => compute(...then)).cell.variable.storage.share(),
    );
    return new Tensor(new Cell(new Variable({ dtype: 'f32', shape }, deferred)));
  };
  const weight = isTracing() ? compute(codes, scales) : later();
  weight.cell.whyFixed =
    'a quantised weight cannot change. Change the original, and quantize it again';
  return weight;
}
