import { isFloat } from '../../../ir/dtypes.ts';
import { sameShape } from '../../../ir/types.ts';
import { det } from '../../../math/index.ts';
import { linear } from '../../../nn/functional/linear.ts';
import { einsum, type Tensor } from '../../../tracer/index.ts';
import type { Operators } from '../call.ts';

function scaled(x: Tensor, factor: number): Tensor {
  return factor === 1 ? x : x.mul(factor);
}

export const products: Operators = {
  Det: (node) => det(node.x).cast(node.x.dtype),

  Einsum: (node) => {
    const [equation] = node.attribute('equation', 'strings') ?? node.missing('equation');
    return einsum(equation.replaceAll(' ', ''), ...node.inputs());
  },

  Gemm: (node) => {
    const [a, b] = node.inputs(2);
    if (a.rank !== 2 || b.rank !== 2) node.fail('A and B must both be matrices.');
    const [alpha, beta] = [node.number('alpha', 1), node.number('beta', 1)];
    const c = beta === 0 ? undefined : node.optional(2);
    const left = node.flag('transA') ? a.transpose() : a;
    const isLinear =
      node.flag('transB') &&
      alpha === 1 &&
      isFloat(a.dtype) &&
      a.shape[node.flag('transA') ? 0 : 1] === b.shape[1];
    if (isLinear && (!c || sameShape(c.shape, [b.shape[0]])))
      return linear(left, b, c && scaled(c, beta));
    const product = scaled(left.matmul(node.flag('transB') ? b.transpose() : b), alpha);
    const sum = c ? product.add(scaled(c, beta).broadcastTo(product.shape)) : product;
    return isFloat(a.dtype) ? sum : sum.cast(a.dtype);
  },

  MatMul: (node) => {
    const [a, b] = node.inputs(2);
    return a.matmul(b);
  },
};
