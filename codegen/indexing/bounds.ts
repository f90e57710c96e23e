import { longDivision, minus, plus, times } from '../../ir/sizes/arithmetic.ts';
import { isAtMost, isBelow } from '../../ir/sizes/order.ts';
import { isFixed, type Size } from '../../ir/sizes/polynomial.ts';
import { floorDiv, greater, lesser, modulo } from '../../ir/sizes/rounding.ts';

/** The least and the greatest value of an index, wherever it is used. */
export interface Bounds {
  readonly min: Size;
  readonly max: Size;
}

export function scaled({ min, max }: Bounds, by: Size): Bounds {
  const [first, last] = [times(min, by), times(max, by)];
  if (isAtMost(0, by)) return { min: first, max: last };
  if (isAtMost(by, 0)) return { min: last, max: first };
  return { min: lesser(first, last), max: greater(first, last) };
}

/** Of two bounds that both hold. Where neither is clearly better, the second is the simpler. */
export function tighter(derived: Bounds, known: Bounds): Bounds {
  return {
    min: isAtMost(known.min, derived.min) ? derived.min : known.min,
    max: isAtMost(derived.max, known.max) ? derived.max : known.max,
  };
}

/** `x` as a multiple of `divisor` and a rest, with no division by a named size. */
export function divideConstant(x: Size, divisor: Size): [quotient: Size, rest: Size] {
  return isFixed(divisor) ? [floorDiv(x, divisor), modulo(x, divisor)] : longDivision(x, divisor);
}

/** `floorDiv`, which also knows that the divisor is not 0 wherever an index is divided by it. */
export function quotientOfBound(x: Size, divisor: Size): Size {
  if (isFixed(divisor)) return floorDiv(x, divisor);
  const [whole, rest] = longDivision(x, divisor);
  const isJustBelow = rest === -1 || (isBelow(rest, 0) && isAtMost(0, plus(rest, divisor)));
  return isJustBelow ? minus(whole, 1) : floorDiv(x, divisor);
}
