import { customVjp, stopGradient, type Tensor } from '../../tracer/index.ts';
import { broadcastShapes, checkOptions, describe } from '../../tracer/internal.ts';
import { asReals, misshapen, stored } from '../operands.ts';
import { lu } from './lu.ts';
import {
  asSquare,
  diagonalOf,
  identityLike,
  onlyIf,
  rowsAt,
  rowsOf,
  transposed,
} from './matrices.ts';
import { routine } from './routine.ts';
import { solveLower, solveUpper } from './triangular.ts';

/** Solves with a matrix, or with its transpose, from what is known of it. */
type Solver = (rhs: Tensor, factors: Tensor[], isTransposed: boolean) => Tensor;

/** Derivatives up to this order solve again with the same factors. Higher ones form the inverse. */
const ordersBySolving = 2;

/** Its derivative needs only its result, so it serves every order. */
function inverseBy(
  solver: Solver,
  isTransposed: boolean,
): (a: Tensor, ...factors: Tensor[]) => Tensor {
  return customVjp(
    (a: Tensor, ...factors: Tensor[]) =>
      solver(identityLike(a).broadcastTo(a.shape), factors, isTransposed),
    (g, _, inverse) => [transposed(inverse).matmul(g).matmul(transposed(inverse)).neg()],
  );
}

/** The x with `a x = rhs`, as a function of `a` and `rhs` alone. */
function solutionBy(
  solver: Solver,
  isTransposed = false,
  order = 0,
): (a: Tensor, rhs: Tensor, ...factors: Tensor[]) => Tensor {
  if (order > ordersBySolving)
    return (a, rhs, ...factors) => inverseBy(solver, isTransposed)(a, ...factors).matmul(rhs);
  return customVjp(
    (_: Tensor, rhs: Tensor, ...factors: Tensor[]) => solver(rhs, factors, isTransposed),
    (g, [a, , ...factors], x) => {
      const ofRhs = solutionBy(solver, !isTransposed, order + 1)(transposed(a), g, ...factors);
      return [ofRhs.matmul(transposed(x)).neg(), ofRhs];
    },
  );
}

const withFactors = routine((rhs, packed, order, isRegular) => [
  onlyIf(isRegular, solveUpper(packed, solveLower(packed, rowsAt(rhs, order), true))),
]);
const withTransposedFactors = routine((rhs, packed, order, isRegular) => {
  const turned = stored(transposed(packed));
  return [
    onlyIf(isRegular, rowsAt(solveUpper(turned, solveLower(turned, rhs), true), order.argSort(1))),
  ];
});

function byLu(name: string): Solver {
  return (rhs, factors, isTransposed) =>
    (isTransposed ? withTransposedFactors : withFactors)(name, rhs, ...factors)[0];
}

const [withLower, withUpper] = [solveLower, solveUpper].map((solve) =>
  routine((rhs, a) => [onlyIf(diagonalOf(a).ne(0).all(1), solve(a, rhs))]),
);

function byTriangle(isLower: boolean): Solver {
  return (rhs, [a], isTransposed) =>
    (isLower === isTransposed ? withUpper : withLower)(
      'solveTriangular',
      rhs,
      isTransposed ? stored(transposed(a)) : a,
    )[0];
}

/** `f` of a matrix and columns to solve for, which have one dtype. As in NumPy, only a `b` of one axis is a vector. */
export function withColumns(
  name: string,
  given: Tensor,
  b: Tensor,
  f: (a: Tensor, rhs: Tensor, batch: number[]) => Tensor,
): Tensor {
  const [a, side] = asReals(name, given, b);
  const rhs = side.rank === 1 ? side.unsqueeze(1) : side;
  const batch =
    rhs.rank >= 2 &&
    rowsOf(rhs) === rowsOf(a) &&
    broadcastShapes([a.shape.slice(0, -2), rhs.shape.slice(0, -2)]);
  if (!batch)
    throw misshapen(
      name,
      'a [..., m, n] with b [m] or [..., m, k] (for a batch of vectors, b.unsqueeze(-1))',
      a,
      side,
    );
  const x = f(a, rhs, [...batch]);
  return side.rank === 1 ? x.squeeze(-1) : x;
}

function solveBy(
  name: string,
  solver: Solver,
  given: Tensor,
  b: Tensor,
  factorsOf: (a: Tensor) => Tensor[],
): Tensor {
  return withColumns(name, given, b, (a, rhs, batch) => {
    const spread = (x: Tensor, rank: number): Tensor =>
      x.broadcastTo([...batch, ...x.shape.slice(rank - 2)]);
    const columns = spread(rhs, rhs.rank);
    if (columns.size === 0) return columns;
    const factors = factorsOf(stopGradient(a)).map((x) => spread(x, a.rank));
    return solutionBy(solver)(spread(a, a.rank), columns, ...factors);
  });
}

/** The `x` with `a x = b`, by LU with partial pivoting. It is NaN where `a` is singular. */
export function solve(a: Tensor, b: Tensor): Tensor {
  return solveBy('solve', byLu('solve'), asSquare('solve', a), b, (square) => lu('solve', square));
}

export interface TriangularOptions {
  /** Which triangle of `a` is read: as in SciPy, the upper unless this is true. */
  readonly lower?: boolean;
}

/** The `x` with `a x = b`, for a triangular `a`. It is NaN where the diagonal has a zero. */
export function solveTriangular(a: Tensor, b: Tensor, options: TriangularOptions = {}): Tensor {
  checkOptions('solveTriangular', options, ['lower']);
  const { lower = false } = options;
  if (typeof lower !== 'boolean')
    throw new TypeError(`solveTriangular: lower is true or false, not ${describe(lower)}.`);
  const square = asSquare('solveTriangular', a);
  return solveBy(
    'solveTriangular',
    byTriangle(lower),
    lower ? square.tril() : square.triu(),
    b,
    (own) => [own],
  );
}

/** The inverse, from factors that `lu` gave. */
export function inverseFrom(name: string, a: Tensor, factors: readonly Tensor[]): Tensor {
  return inverseBy(byLu(name), false)(a, ...factors);
}

/** The inverse, or NaN where `a` is singular. To multiply by it, `solve` is faster and more accurate. */
export function inv(a: Tensor): Tensor {
  const square = asSquare('inv', a);
  return square.size === 0 ? square : inverseFrom('inv', square, lu('inv', stopGradient(square)));
}
