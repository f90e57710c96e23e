import { customVjp, type Tensor, where, zeros, zerosLike } from '../../tracer/index.ts';
import { epsilonOf } from '../operands.ts';
import {
  asSquare,
  blocksOf,
  cutTo,
  diagonalOf,
  extendedTo,
  identityLike,
  onlyIf,
  positions,
  repeated,
  symmetrised,
  transposed,
} from './matrices.ts';
import { routine } from './routine.ts';
import { solveTriangular } from './solve.ts';

const blockSize = 64;

/** Some rows of the upper factor, from those of the matrix less what the rows above account for. */
function factorStrip(strip: Tensor, first: Tensor | number): Tensor {
  const columns = positions(strip.shape[2]);
  return repeated(strip.shape[1], zerosLike(strip), (done, i) => {
    const own = i.add(first);
    const row = strip.take(i, 1).sub(done.take(own, 2).unsqueeze(2).mul(done).sum(1));
    return done.set(i, where(columns.ge(own), row.div(row.take(own, 1).sqrt().unsqueeze(1)), 0), 1);
  });
}

const factor = routine((a) => {
  const [batch, n] = a.shape;
  const { count, size, length } = blocksOf(n, blockSize);
  const strips = transposed(extendedTo(a.tril(), length)).reshape([batch, count, size, length]);
  const upper =
    count === 1
      ? factorStrip(strips.slice(null, 0), 0)
      : repeated(count, zeros(strips.shape, a.dtype), (done, k) => {
          const above = transposed(done.reshape([batch, length, count, size]).take(k, 2));
          const rest = strips.take(k, 1).sub(above.matmul(done.reshape([batch, length, length])));
          return done.set(k, factorStrip(rest, k.mul(size)), 1);
        });
  const lower = transposed(cutTo(upper.reshape([batch, length, length]), n, n));
  // A pivot that is all rounding error might as well have been negative.
  const isDefinite = diagonalOf(lower)
    .square()
    .gt(diagonalOf(a).mul(epsilonOf(a)))
    .all(1);
  return [onlyIf(isDefinite, lower)];
});

const differentiable = customVjp(
  (a: Tensor) => factor('cholesky', a)[0],
  (g, _, lower) => {
    const upper = transposed(lower);
    const inner = upper.matmul(g).tril().div(identityLike(g).add(1));
    const half = solveTriangular(upper, inner, { lower: false });
    return symmetrised(solveTriangular(upper, transposed(half), { lower: false }));
  },
);

/** The lower triangular `l` with `l lᵀ = a`, from the lower triangle of `a`. It is NaN unless `a` is positive definite. */
export function cholesky(a: Tensor): Tensor {
  const square = asSquare('cholesky', a);
  return square.size === 0 ? square : differentiable(square);
}
