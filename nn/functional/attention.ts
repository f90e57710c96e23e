import { Tensor } from '../../tracer/index.ts';
import { composite, emit, fuse, sizeDependent } from '../../tracer/internal.ts';
import { checkFraction, checkOptions } from '../arguments.ts';
import { attendWithDropout, weightsOf } from './attention-dropout.ts';
import {
  type AttentionOptions,
  attentionOptions,
  groupedOperands,
  timeOf,
} from './attention-operands.ts';
import { widen } from './precision.ts';

export type { AttentionOptions };

/**
 * Scaled dot-product attention on `[N, heads, time, size]`. `k` and `v` may have fewer heads. A query
 * that may see no key gives zeros. Memory is linear in the context, forward and backward.
 */
export function attention(q: Tensor, k: Tensor, v: Tensor, options: AttentionOptions = {}): Tensor {
  checkOptions('attention', options, attentionOptions);
  const { dropout = 0 } = options;
  checkFraction('attention', 'dropout', dropout);
  return fuse(() => {
    const { operands, attrs } = sizeDependent(() => groupedOperands(q, k, v, options));
    const shape = q.shape.with(-1, v.shape[v.rank - 1]);
    const body = (...inputs: Tensor[]): Tensor => {
      const wide = inputs.map(widen);
      const y =
        dropout > 0
          ? attendWithDropout(wide, attrs, dropout)
          : emit('attention', wide, (b, values) => b.op('attention', values, attrs));
      return y.reshape(shape).cast(inputs[0].dtype);
    };
    if (dropout > 0) return sizeDependent(() => body(...operands));
    return composite('attention', { causal: attrs.causal, scale: attrs.scale }, body)(...operands);
  });
}

/** The whole matrix `[N, heads, queries, keys]` by which `attention` weighs the values. */
export function attentionWeights(q: Tensor, k: Tensor, options: AttentionOptions): Tensor {
  return sizeDependent(() => {
    const { operands, attrs } = groupedOperands(q, k, k, options);
    return weightsOf(operands.map(widen), attrs)
      .reshape(q.shape.with(-1, timeOf(k)))
      .cast(q.dtype);
  });
}
