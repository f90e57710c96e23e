import { customVjp, type Tensor, where, zeros } from '../../tracer/index.ts';
import { lesser } from '../../tracer/internal.ts';
import { householder } from './householder.ts';
import { longestRows, orthogonaliseRows, overGaps, overGapsBetween } from './jacobi.ts';
import {
  asMatrices,
  columnsOf,
  diagonalOf,
  identityLike,
  onlyIf,
  rowsAt,
  rowsOf,
  scaleOf,
  transposed,
} from './matrices.ts';
import { isTall } from './qr.ts';
import { routine } from './routine.ts';

/**
 * Of a tall matrix. Jacobi's rotations find the right vectors from R, which is square. A QR of those
 * fills in the ones of zero values, and a QR of their images gives the left vectors and the values.
 */
export const decompose = routine((given) => {
  const scale = scaleOf(given);
  const columns = transposed(given).div(scale);
  const { rows, converged } = orthogonaliseRows(householder(columns)[1]);
  const [right] = householder(longestRows(rows, columns.shape[1]));
  const [left, stretches] = householder(right.matmul(columns));
  const signed = diagonalOf(stretches);
  const order = signed.abs().argSort(1, { descending: true });
  const u = transposed(rowsAt(where(signed.lt(0).unsqueeze(2), left.neg(), left), order));
  const values = signed.abs().takeAlong(order, 1).mul(scale.squeeze(2));
  return [u, values, rowsAt(right, order)].map((x) => onlyIf(converged, x));
});

/** Townsend 2016. */
const differentiable = customVjp(
  (a: Tensor) => decompose('svd', a),
  ([ofU, ofValues, ofVT], [a], [u, values, vT]) => {
    const [along, across] = [values.unsqueeze(-2), values.unsqueeze(-1)];
    const inU = transposed(u).matmul(ofU);
    const [left, right] = [inU, vT.matmul(transposed(ofVT))].map((x) => {
      const turns = overGapsBetween(x, values).div(
        where(along.add(across).gt(0), along.add(across), 1),
      );
      return turns.add(transposed(turns));
    });
    const inner = left
      .mul(along)
      .add(right.mul(across))
      .add(identityLike(left).mul(ofValues.unsqueeze(-2)));
    const within = u.matmul(inner);
    const beyond = rowsOf(a) === columnsOf(a) ? 0 : overGaps(ofU.sub(u.matmul(inU)), along);
    return within.add(beyond).matmul(vT);
  },
);

/** `u`, the singular values in descending order, and `vT`, with `u diag(s) vT = a`. It is the thin form. */
export function svd(a: Tensor): [u: Tensor, s: Tensor, vT: Tensor] {
  const matrix = asMatrices('svd', a);
  const { shape, dtype } = matrix;
  const k = lesser(rowsOf(matrix), columnsOf(matrix));
  if (matrix.size === 0)
    return [
      zeros(shape.with(-1, k), dtype),
      zeros([...shape.slice(0, -2), k], dtype),
      zeros(shape.with(-2, k), dtype),
    ];
  const isUpright = isTall('svd', matrix);
  const [u, s, vT] = differentiable(isUpright ? matrix : transposed(matrix));
  return isUpright ? [u, s, vT] : [transposed(vT), s, transposed(u)];
}
