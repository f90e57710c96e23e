import { customVjp, full, stopGradient, type Tensor, where, zeros } from '../../tracer/index.ts';
import { checkOptions, describe, fuse, greater } from '../../tracer/internal.ts';
import { epsilonOf } from '../operands.ts';
import { asMatrices, columnsOf, rowsOf, transposed } from './matrices.ts';
import { isTall } from './qr.ts';
import { withColumns } from './solve.ts';
import { decompose } from './svd.ts';

export interface LstsqOptions {
  /** Singular values below this share of the largest count as zero. As in NumPy, the dtype's epsilon times the longer side. */
  readonly rcond?: number;
}

/** Of a tall matrix. Its derivative is Golub and Pereyra's, for a rank that stays the same. */
const pseudoInverse = customVjp(
  (a: Tensor, rcond: Tensor) => {
    const [u, s, vT] = decompose('lstsq', a);
    const isDropped = s.le(s.max(-1, { keepDims: true }).mul(rcond));
    return transposed(
      where(isDropped.unsqueeze(-2), 0, u.div(where(isDropped, 1, s).unsqueeze(-2))).matmul(vT),
    );
  },
  (g, [a], inverse) => {
    const [ofTurned, turned] = [transposed(g), transposed(inverse)];
    const outside = ofTurned.sub(a.matmul(inverse.matmul(ofTurned))).matmul(inverse.matmul(turned));
    const both = inverse.matmul(ofTurned);
    const inNullSpace = turned.matmul(both.sub(both.matmul(inverse.matmul(a))));
    return [outside.add(inNullSpace).sub(turned.matmul(g.matmul(turned)))];
  },
);

/** The `x` that brings `a x` closest to `b`, and of several such the shortest. */
export function lstsq(a: Tensor, b: Tensor, options: LstsqOptions = {}): Tensor {
  checkOptions('lstsq', options, ['rcond']);
  const { rcond } = options;
  if (rcond !== undefined && !(rcond >= 0 && rcond < 1))
    throw new RangeError(`lstsq: rcond must be from 0 up to 1, not ${describe(rcond)}.`);
  return fuse(() =>
    withColumns('lstsq', asMatrices('lstsq', a), b, (matrix, rhs, batch) => {
      if (matrix.size === 0)
        return zeros([...batch, columnsOf(matrix), columnsOf(rhs)], matrix.dtype);
      const longer = greater(rowsOf(matrix), columnsOf(matrix));
      const share =
        rcond === undefined
          ? full([], longer, matrix.dtype).mul(epsilonOf(matrix))
          : full([], rcond, matrix.dtype);
      const inverse = isTall('lstsq', matrix)
        ? pseudoInverse(matrix, share)
        : transposed(pseudoInverse(transposed(matrix), share));
      const x = inverse.matmul(rhs);
      // A product with an inverse leaves a larger residual than a solve would. One correction mends that.
      return x.add(stopGradient(inverse.matmul(rhs.sub(matrix.matmul(x)))));
    }),
  );
}
