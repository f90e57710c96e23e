import { plus, times } from './arithmetic.ts';
import { type Lengths, type NamedAxis, valueOf } from './formula.ts';
import { formulaOf, isFixed, type Size, termsOf, type Unknown, valueNear } from './polynomial.ts';
import { floorDiv, lesser } from './rounding.ts';

/** The length that choices of speed are made for, where an axis's bounds allow it. */
const typicalLength = 64;

/** The axes that these sizes depend on, each once. */
export function axesIn(sizes: readonly Size[]): NamedAxis[] {
  const found = new Map<string, NamedAxis>();
  const visit = (size: Size): void => {
    for (const unknown of isFixed(size) ? [] : termsOf(size).flatMap(({ unknowns }) => unknowns)) {
      if (unknown.kind === 'axis') found.set(unknown.key, unknown.axis);
      else unknown.operands.forEach(visit);
    }
  };
  sizes.forEach(visit);
  return [...found.values()];
}

export function sizeAt(size: Size, lengths: Lengths): number {
  return valueOf(formulaOf(size), lengths);
}

/** The same size, with another in the place of each axis. */
export function substitute(size: Size, sizeOfAxis: (axis: NamedAxis) => Size): Size {
  if (isFixed(size)) return size;
  const replace = (unknown: Unknown): Size => {
    if (unknown.kind === 'axis') return sizeOfAxis(unknown.axis);
    const [x, y] = unknown.operands.map((operand) => substitute(operand, sizeOfAxis));
    return unknown.kind === 'min' ? lesser(x, y) : floorDiv(x, y);
  };
  return termsOf(size)
    .map(({ factor, unknowns }) => unknowns.map(replace).reduce(times, factor))
    .reduce(plus);
}

/** Each axis as near to `length` as its bounds allow. */
export function lengthsNear(axes: readonly NamedAxis[], length = typicalLength): Lengths {
  return new Map(axes.map(({ name, min, max }) => [name, Math.min(Math.max(length, min), max)]));
}

/** A number to weigh costs by. Nothing but speed may depend on it. */
export function typical(size: Size, length = typicalLength): number {
  return valueNear(size, length);
}

/** The item whose size is typically the greatest; the first, of equals. */
export function largestBy<T>(items: readonly T[], sizeOfItem: (item: T) => Size): T {
  return items.reduce((most, item) =>
    typical(sizeOfItem(item)) > typical(sizeOfItem(most)) ? item : most,
  );
}
