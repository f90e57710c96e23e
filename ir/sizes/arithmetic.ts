import {
  isFixed,
  productOf,
  quotientOf,
  type Size,
  standInOf,
  sumOf,
  type Term,
  termsOf,
} from './polynomial.ts';

const mostRemembered = 256;

/** `compute()` of two sizes that commute, of which one at least is a stand-in. */
function remembered(table: 'sums' | 'products', x: Size, y: Size, compute: () => Size): Size {
  if (isFixed(x)) [x, y] = [y, x];
  const known = standInOf(x)[table];
  if (known.size === mostRemembered) known.clear();
  if (!known.has(y)) known.set(y, compute());
  return known.get(y)!;
}

export function plus(x: Size, y: Size): Size {
  if (isFixed(x) && isFixed(y)) return x + y;
  if (x === 0 || y === 0) return x === 0 ? y : x;
  return remembered('sums', x, y, () => sumOf([...termsOf(x), ...termsOf(y)]));
}

export function minus(x: Size, y: Size): Size {
  return isFixed(x) && isFixed(y) ? x - y : x === y ? 0 : plus(x, times(y, -1));
}

export function times(x: Size, y: Size): Size {
  if (isFixed(x) && isFixed(y)) return x * y + 0;
  if (x === 0 || y === 0) return 0;
  if (x === 1 || y === 1) return x === 1 ? y : x;
  return remembered('products', x, y, () =>
    sumOf(termsOf(x).flatMap((left) => termsOf(y).map((right) => productOf(left, right)))),
  );
}

export function total(sizes: readonly Size[]): Size {
  return sizes.reduce(plus, 0);
}

/** `x` as a multiple of `divisor`, and the terms that it does not go into. */
export function longDivision(x: Size, divisor: Size): [quotient: Size, rest: Size] {
  const [leading] = termsOf(divisor);
  const quotient: Term[] = [];
  for (;;) {
    const next = termsOf(x)
      .map((term) => quotientOf(term, leading))
      .find((term) => term !== undefined);
    if (!next) return [sumOf(quotient), x];
    quotient.push(next);
    x = minus(x, times(sumOf([next]), divisor));
  }
}

/** `x / divisor`, where that is whole at every length. */
export function exactQuotient(x: Size, divisor: Size): Size | undefined {
  if (divisor === 0) return undefined;
  if (isFixed(x) && isFixed(divisor)) return x % divisor === 0 ? x / divisor + 0 : undefined;
  const [quotient, rest] = longDivision(x, divisor);
  return rest === 0 ? quotient : undefined;
}

export function divides(divisor: Size, x: Size): boolean {
  return exactQuotient(x, divisor) !== undefined;
}

/** The part that is the same at every length. */
export function constantPart(size: Size): number {
  return termsOf(size).find(({ unknowns }) => unknowns.length === 0)?.factor ?? 0;
}

/** The greatest number that divides both at every length, as far as their terms show. */
export function gcd(x: Size, y: Size): number {
  if (isFixed(x) && isFixed(y)) return y === 0 ? Math.abs(x) : gcd(y, x % y);
  return [...termsOf(x), ...termsOf(y)].reduce((common, { factor }) => gcd(common, factor), 0);
}
