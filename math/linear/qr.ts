import { concat, customVjp, type Tensor, zeros } from '../../tracer/index.ts';
import { isAtMost, lesser, minus } from '../../tracer/internal.ts';
import { misshapen } from '../operands.ts';
import { householder } from './householder.ts';
import { asMatrices, columnsOf, rowsOf, transposed } from './matrices.ts';
import { routine } from './routine.ts';
import { solveTriangular } from './solve.ts';

const factor = routine((a) => {
  const [qRows, r] = householder(transposed(a));
  return [transposed(qRows), r];
});

/** Whether the matrices have at least as many rows as columns, which must not change from call to call. */
export function isTall(name: string, a: Tensor): boolean {
  if (isAtMost(columnsOf(a), rowsOf(a))) return true;
  if (isAtMost(rowsOf(a), columnsOf(a))) return false;
  throw misshapen(name, 'matrices that are always tall or always wide (see the bounds of dim)', a);
}

/** Seeger et al. 2017, for a square `r`. */
function tallSlope([ofQ, ofR]: Tensor[], [q, r]: Tensor[]): Tensor {
  const lower = r.matmul(transposed(ofR)).sub(transposed(ofQ).matmul(q)).tril();
  const sum = ofQ.add(q.matmul(lower.add(transposed(lower.tril(-1)))));
  return transposed(solveTriangular(r, transposed(sum)));
}

const differentiable = customVjp(
  (a: Tensor) => factor('qr', a),
  ([ofQ, ofR], [a], [q, r]) => {
    if (isTall('qr', a)) return tallSlope([ofQ, ofR], [q, r]);
    const halves = (x: Tensor): Tensor[] =>
      x.split([rowsOf(a), minus(columnsOf(a), rowsOf(a))], -1);
    const [[, rest], [square], [ofSquare, ofRest]] = [a, r, ofR].map(halves);
    return concat(
      [
        tallSlope([ofQ.add(rest.matmul(transposed(ofRest))), ofSquare], [q, square]),
        q.matmul(ofRest),
      ],
      -1,
    );
  },
);

/** Orthonormal columns `q` and an upper triangular `r` with `q r = a`: NumPy's reduced form, with its signs. */
export function qr(a: Tensor): [q: Tensor, r: Tensor] {
  const matrix = asMatrices('qr', a);
  const k = lesser(rowsOf(matrix), columnsOf(matrix));
  const [q, r] =
    matrix.size === 0
      ? [-1, -2].map((axis) => zeros(matrix.shape.with(axis, k), matrix.dtype))
      : differentiable(matrix);
  return [q, r];
}
