import { type Tensor, zeros, zerosLike } from '../../tracer/index.ts';
import {
  blocksOf,
  columnsOf,
  cutTo,
  diagonalOf,
  extendedTo,
  paddedTo,
  repeated,
  rowsOf,
} from './matrices.ts';

const blockSize = 64;

/** Solves a small lower triangular system a row at a time. It reads nothing above the diagonal. */
export function substitute(lower: Tensor, rhs: Tensor, diagonal: Tensor | undefined): Tensor {
  const below = lower.tril(-1);
  return repeated(rowsOf(rhs), zerosLike(rhs), (x, i) => {
    const rest = rhs.take(i, 1).sub(below.take(i, 1).unsqueeze(2).mul(x).sum(1));
    return x.set(i, diagonal ? rest.div(diagonal.take(i, 1).unsqueeze(1)) : rest, 1);
  });
}

/** The same at any size: one product takes all earlier blocks out of each. */
export function solveLower(lower: Tensor, rhs: Tensor, hasUnitDiagonal = false): Tensor {
  const [[batch, n], width] = [lower.shape, columnsOf(rhs)];
  const { count, size, length } = blocksOf(n, blockSize);
  const solveBlock = (own: Tensor, rest: Tensor): Tensor =>
    substitute(own, rest, hasUnitDiagonal ? undefined : diagonalOf(own));
  if (count === 1) return solveBlock(lower, rhs);
  const strips = extendedTo(lower.tril(), length).reshape([batch, count, size, length]);
  const sides = paddedTo(rhs, length).reshape([batch, count, size, width]);
  const solved = repeated(count, zeros(sides.shape, rhs.dtype), (x, k) => {
    const strip = strips.take(k, 1);
    const rest = sides.take(k, 1).sub(strip.matmul(x.reshape([batch, length, width])));
    return x.set(k, solveBlock(strip.reshape([batch, size, count, size]).take(k, 2), rest), 1);
  });
  return cutTo(solved.reshape([batch, length, width]), n);
}

export function solveUpper(upper: Tensor, rhs: Tensor, hasUnitDiagonal = false): Tensor {
  return solveLower(upper.flip([1, 2]), rhs.flip(1), hasUnitDiagonal).flip(1);
}
