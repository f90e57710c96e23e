import { customVjp, type Tensor, where, zeros } from '../../tracer/index.ts';
import { longestRows, orthogonaliseRows, overGapsBetween } from './jacobi.ts';
import {
  asSquare,
  identityLike,
  onlyIf,
  rowsAt,
  scaleOf,
  symmetrised,
  transposed,
} from './matrices.ts';
import { routine } from './routine.ts';

/** A little over the size of every eigenvalue: the eighth root of the sum of their eighth powers, and a margin. */
function boundOf(a: Tensor): Tensor {
  const square = a.matmul(a);
  const bound = square
    .matmul(square)
    .square()
    .sum([1, 2], { keepDims: true })
    .pow(1 / 8);
  return where(bound.gt(0), bound.mul(1.25), 1);
}

// Shifted until it is positive definite, a matrix has its eigenvectors as its singular vectors.
const decompose = routine((given) => {
  const lower = given.tril();
  const scale = scaleOf(lower);
  const a = lower.add(transposed(lower.tril(-1))).div(scale);
  const { rows, converged } = orthogonaliseRows(a.add(identityLike(a).mul(boundOf(a))));
  const vectors = longestRows(rows, a.shape[1]);
  const values = vectors.matmul(a).mul(vectors).sum(2).mul(scale.squeeze(2));
  const order = values.argSort(1);
  return [values.takeAlong(order, 1), transposed(rowsAt(vectors, order))].map((x) =>
    onlyIf(converged, x),
  );
});

const differentiable = customVjp(
  (a: Tensor) => decompose('eigh', a),
  ([ofValues, ofVectors], _, [values, vectors]) => {
    const turns = overGapsBetween(transposed(vectors).matmul(ofVectors), values);
    const inner = turns.add(identityLike(turns).mul(ofValues.unsqueeze(-2)));
    return symmetrised(vectors.matmul(inner).matmul(transposed(vectors)));
  },
);

/** The eigenvalues of a symmetric matrix, ascending, and its eigenvectors as columns. It reads the lower triangle. */
export function eigh(a: Tensor): [values: Tensor, vectors: Tensor] {
  const square = asSquare('eigh', a);
  if (square.size === 0) return [zeros(square.shape.slice(0, -1), square.dtype), square];
  const [values, vectors] = differentiable(square);
  return [values, vectors];
}
