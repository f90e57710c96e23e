import { customVjp, ones, stopGradient, type Tensor, where, zeros } from '../../tracer/index.ts';
import { fuse } from '../../tracer/internal.ts';
import { lu } from './lu.ts';
import { asSquare, diagonalOf, transposed } from './matrices.ts';
import { inverseFrom } from './solve.ts';

/** 1 or -1, by the number of pairs of rows that are out of order. */
function parityOf(order: Tensor): Tensor {
  const swapped = order.unsqueeze(-1).gt(order.unsqueeze(-2)).triu(1);
  return swapped.sum([-2, -1]).mod(2).mul(-2).add(1);
}

function signAndLog([packed, order]: readonly Tensor[]): [sign: Tensor, log: Tensor] {
  const pivots = diagonalOf(packed);
  return fuse(() => [
    pivots.sign().prod(-1).mul(parityOf(order)).add(0),
    pivots.abs().log().sum(-1),
  ]);
}

function logSlope(name: string, g: Tensor, [a, ...factors]: Tensor[]): [Tensor] {
  return [transposed(inverseFrom(name, a, factors)).mul(g.unsqueeze([-2, -1]))];
}

const logOf = customVjp(
  (_: Tensor, ...factors: Tensor[]) => signAndLog(factors)[1],
  (g, operands) => logSlope('slogdet', g, operands),
);

const determinantOf = customVjp(
  (_: Tensor, ...factors: Tensor[]) =>
    fuse(() => {
      const [sign, log] = signAndLog(factors);
      const product = diagonalOf(factors[0]).abs().prod(-1);
      // The product is the more exact, unless it left the range on its way.
      const isInRange = product.log().sub(log).abs().lt(1e-3);
      return sign.mul(where(isInRange, product, log.exp()));
    }),
  (g, operands, determinant) => logSlope('det', g.mul(determinant), operands),
);

/** The determinant's sign, and the logarithm of its size. A pivot of zero gives 0 and -Infinity. */
export function slogdet(a: Tensor): [sign: Tensor, log: Tensor] {
  const square = asSquare('slogdet', a);
  const batch = square.shape.slice(0, -2);
  if (square.size === 0) return [ones(batch, square.dtype), zeros(batch, square.dtype)];
  const factors = lu('slogdet', stopGradient(square));
  return [signAndLog(factors)[0], logOf(square, ...factors)];
}

/** The determinant. For a large matrix it may overflow, where `slogdet` does not. */
export function det(a: Tensor): Tensor {
  const square = asSquare('det', a);
  if (square.size === 0) return ones(square.shape.slice(0, -2), square.dtype);
  return determinantOf(square, ...lu('det', stopGradient(square)));
}
