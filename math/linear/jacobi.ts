// Hestenes' one-sided Jacobi method. Neighbouring rows are rotated and then change places, as in an
// odd-even sort, so all pairs meet in a sweep and each step takes half of the rows' pairs at once.
import { concat, type Tensor, where, whileLoop } from '../../tracer/index.ts';
import { ceilDiv, isFixed, minus, times } from '../../tracer/internal.ts';
import { epsilonOf } from '../operands.ts';
import {
  diagonalOf,
  identityLike,
  paddedTo,
  positions,
  repeated,
  rowsAt,
  transposed,
} from './matrices.ts';

/** Convergence takes about ten. */
const maxSweeps = 60;

interface Limits {
  /** The cosine that counts as a right angle. */
  readonly cosine: number;
  /** The squared length below which a row is only rounding error. The largest element is about 1. */
  readonly negligible: number;
}

function isOblique(
  product: Tensor,
  squares: readonly Tensor[],
  { cosine, negligible }: Limits,
): Tensor {
  const [first, second] = squares;
  return product
    .abs()
    .gt(first.sqrt().mul(second.sqrt()).mul(cosine))
    .and(first.minimum(second).gt(negligible));
}

/** Each pair of rows at a right angle, and exchanged where it `swaps`. */
function rotate(x: Tensor, y: Tensor, swaps: Tensor | boolean, limits: Limits): Tensor[] {
  const [xx, yy, xy] = [x.square(), y.square(), x.mul(y)].map((terms) =>
    terms.sum(2, { keepDims: true }),
  );
  const turns = isOblique(xy, [xx, yy], { ...limits, cosine: limits.cosine / 4 });
  const ratio = yy.sub(xx).div(where(turns, xy.mul(2), 1));
  const tangent = where(
    turns,
    where(ratio.lt(0), -1, 1).div(ratio.abs().add(ratio.square().add(1).sqrt())),
    0,
  );
  const cos = tangent.square().add(1).rsqrt();
  const sin = cos.mul(tangent);
  const mix = (ofX: Tensor, ofY: Tensor): Tensor => x.mul(ofX).add(y.mul(ofY));
  return [
    mix(where(swaps, sin, cos), where(swaps, cos, sin.neg())),
    mix(where(swaps, cos, sin), where(swaps, sin.neg(), cos)),
  ];
}

/** Rotates the rows until they are orthogonal, in any order. An odd number of them gains a row of zeros. */
export function orthogonaliseRows(a: Tensor): { rows: Tensor; converged: Tensor } {
  const [, n, length] = a.shape;
  const half = ceilDiv(n, 2);
  const epsilon = epsilonOf(a);
  const limits = {
    cosine: epsilon * Math.max(4, Math.sqrt(isFixed(length) ? length : 256)),
    negligible: (epsilon / 1024) ** 2,
  };
  const pairs = positions(half);
  const [next, previous] = [1, minus(half, 1)].map((step) => pairs.add(step).mod(half));
  const isInside = pairs.lt(minus(half, 1)).unsqueeze(1);

  // The even rows are held one place on, where the second step leaves them.
  const twoSteps = ([shifted, odd]: Tensor[]): Tensor[] => {
    const [even, middle] = rotate(shifted.take(previous, 1), odd, true, limits);
    return rotate(middle, even.take(next, 1), isInside, limits).reverse();
  };
  const isUnfinished = (halves: Tensor[]): Tensor => {
    const rows = concat(halves, 1);
    const products = rows.matmul(transposed(rows));
    const squares = diagonalOf(products);
    return isOblique(products.tril(-1), [squares.unsqueeze(1), squares.unsqueeze(2)], limits).any([
      1, 2,
    ]);
  };
  const halves = whileLoop(
    (state) => isUnfinished(state).any(),
    (state) => repeated(half, state, twoSteps),
    paddedTo(a, times(2, half))
      .split(2, 1)
      .map((part) => part.clone()),
    { maxTurns: maxSweeps },
  );
  return {
    rows: concat(halves, 1),
    converged: isUnfinished(halves)
      .not()
      .and(a.isFinite().all([1, 2])),
  };
}

/** The `count` longest rows, longest first, each with a length of 1 unless it has none. */
export function longestRows(rows: Tensor, count: number): Tensor {
  const order = rows.square().sum(2).argSort(1, { descending: true }).slice(null, [0, count]);
  const chosen = rowsAt(rows, order);
  const lengths = chosen.square().sum(2, { keepDims: true }).sqrt();
  return chosen.div(where(lengths.gt(0), lengths, 1));
}

/**
 * For derivatives of vectors. Where values repeat, the vectors have none, and this is infinite, unless
 * nothing depends on them.
 */
export function overGaps(x: Tensor, gaps: Tensor): Tensor {
  return x.div(where(gaps.eq(0).and(x.eq(0)), Infinity, gaps));
}

/** `x` over the gap from each value to each other one, and 0 on the diagonal. */
export function overGapsBetween(x: Tensor, values: Tensor): Tensor {
  const isDiagonal = identityLike(x).gt(0);
  return where(
    isDiagonal,
    0,
    overGaps(x, where(isDiagonal, 1, values.unsqueeze(-2).sub(values.unsqueeze(-1)))),
  );
}
