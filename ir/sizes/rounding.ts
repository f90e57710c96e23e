import {
  constantPart,
  exactQuotient,
  gcd,
  longDivision,
  minus,
  plus,
  times,
} from './arithmetic.ts';
import { isAtMost, isBelow } from './order.ts';
import { intervalOf, isFixed, keyOf, opaqueSize, type Size, sumOf, termsOf } from './polynomial.ts';

// Each result has one spelling as far as possible, so that sizes which are equal come out the same.

export function lesser(x: Size, y: Size): Size {
  if (isFixed(x) && isFixed(y)) return Math.min(x, y);
  if (isAtMost(x, y)) return x;
  if (isAtMost(y, x)) return y;
  const varying = (size: Size): string => keyOf(minus(size, constantPart(size)));
  if (isFixed(x) || (!isFixed(y) && varying(y) < varying(x))) [x, y] = [y, x];
  const shift = constantPart(x);
  [x, y] = [minus(x, shift), minus(y, shift)];
  const [first, second] = [x, y].map(intervalOf);
  const bounds = {
    least: Math.min(first.least, second.least),
    most: Math.min(first.most, second.most),
  };
  return plus(opaqueSize('min', x, y, bounds), shift);
}

export function greater(x: Size, y: Size): Size {
  return isFixed(x) && isFixed(y) ? Math.max(x, y) : minus(plus(x, y), lesser(x, y));
}

/** By a positive number, or by a size that is positive wherever the result matters. */
export function floorDiv(x: Size, divisor: Size): Size {
  if (isFixed(x) && isFixed(divisor)) return Math.floor(x / divisor) + 0;
  const [whole, rest] = isFixed(divisor) ? multiplesOf(x, divisor) : longDivision(x, divisor);
  if (rest === 0 || (isAtMost(0, rest) && isBelow(rest, divisor))) return whole;
  if (isFixed(divisor)) return plus(whole, quotientByNumber(rest, divisor));
  const { least, most } = intervalOf(x);
  const bounds = { least: Math.min(least, 0), most: Math.max(most, 0) };
  return opaqueSize('floorDiv', x, greater(divisor, 1), bounds);
}

export function ceilDiv(x: Size, divisor: Size): Size {
  if (isFixed(x) && isFixed(divisor)) return Math.ceil(x / divisor) + 0;
  return floorDiv(plus(x, minus(divisor, 1)), divisor);
}

export function modulo(x: Size, divisor: Size): Size {
  return minus(x, times(floorDiv(x, divisor), divisor));
}

/** 1 at the lengths where `x < y`, and otherwise 0. */
export function oneIfBelow(x: Size, y: Size): Size {
  return lesser(greater(minus(y, x), 0), 1);
}

/** An index counted from the end where it is negative, which may depend on the call. */
export function fromEitherEnd(index: Size, length: Size): Size {
  return plus(index, times(oneIfBelow(index, 0), length));
}

/** Leaves each factor of the rest in `[0, divisor)`. */
function multiplesOf(x: Size, divisor: number): [quotient: Size, rest: Size] {
  const quotient = sumOf(
    termsOf(x).map(({ factor, unknowns }) => ({ factor: Math.floor(factor / divisor), unknowns })),
  );
  return [quotient, minus(x, times(quotient, divisor))];
}

function quotientByNumber(x: Size, divisor: number): Size {
  const constant = constantPart(x);
  const common = gcd(minus(x, constant), divisor);
  if (common > 1) {
    const reduced = plus(exactQuotient(minus(x, constant), common)!, Math.floor(constant / common));
    return floorDiv(reduced, divisor / common);
  }
  const [{ factor, unknowns }, ...others] = termsOf(minus(x, constant));
  const [inner] = unknowns;
  const isNested = others.length === 0 && factor === 1 && unknowns.length === 1;
  if (isNested && inner.kind === 'floorDiv' && isFixed(inner.operands[1])) {
    const [dividend, by] = inner.operands;
    return floorDiv(plus(dividend, constant * by), by * divisor);
  }
  const [least, most] = [intervalOf(x).least, intervalOf(x).most].map((end) =>
    Math.floor(end / divisor),
  );
  return least === most ? least : opaqueSize('floorDiv', x, divisor, { least, most });
}
