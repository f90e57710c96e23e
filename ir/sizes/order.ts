import { minus, plus, times } from './arithmetic.ts';
import {
  intervalOf,
  isFixed,
  quotientOf,
  type Size,
  type StandIn,
  standInOf,
  sumOf,
  termsOf,
  type Unknown,
  valueNear,
} from './polynomial.ts';

// Each of these says whether something can be shown for every length. False means "not shown".

export function isAtMost(x: Size, y: Size): boolean {
  return isFixed(x) && isFixed(y) ? x <= y : x === y || exceedsBy(y, x, 0);
}

export function isBelow(x: Size, y: Size): boolean {
  return isFixed(x) && isFixed(y) ? x < y : exceedsBy(y, x, 1);
}

export function alwaysDiffer(x: Size, y: Size): boolean {
  return isBelow(x, y) || isBelow(y, x);
}

/** For a stride or a step, whose sign does not change with the lengths. */
export function magnitudeOf(size: Size): Size {
  return isAtMost(size, 0) ? minus(0, size) : size;
}

/** Most questions are settled by bounds or by an example, which spares building the difference. */
function exceedsBy(x: Size, y: Size, least: number): boolean {
  if (intervalOf(x).least - intervalOf(y).most >= least) return true;
  if (examples.some((length) => valueNear(x, length) - valueNear(y, length) < least)) return false;
  return isNonNegative(minus(minus(x, y), least));
}

const examples = [0, 7, 2, 600];

/** A proof may look at this many sizes. Each minimum in one doubles the cases. */
const maxSteps = 48;
const verdicts = new WeakMap<StandIn, boolean>();

/** The verdict depends on the size alone, so that whatever simplifies by it always has one spelling. */
function isNonNegative(size: Size): boolean {
  const { least, most } = intervalOf(size);
  if (least >= 0 || most < 0) return least >= 0;
  const key = standInOf(size);
  if (!verdicts.has(key)) verdicts.set(key, proves(size, { steps: maxSteps }));
  return verdicts.get(key)!;
}

interface Budget {
  steps: number;
}

function proves(size: Size, budget: Budget): boolean {
  const { least, most } = intervalOf(size);
  if (least >= 0 || most < 0) return least >= 0;
  if (examples.some((length) => valueNear(size, length) < 0)) return false;
  return budget.steps-- > 0 && holdsAtExtremes(size, budget);
}

/** Takes out one unknown, outermost first, by putting a bound of it in its place. */
function holdsAtExtremes(size: Size, budget: Budget): boolean {
  const holds = (other: Size): boolean => proves(other, budget);
  const all = termsOf(size).flatMap(({ unknowns }) => unknowns);
  const unknowns = [...new Map(all.map((unknown) => [unknown.key, unknown])).values()];

  for (const unknown of unknowns.sort((x, y) => depthOf(y) - depthOf(x))) {
    const [slope, rest] = factorOut(size, unknown);
    const holdsAt = (value: Size): boolean => holds(plus(times(slope, value), rest));
    const [rises, falls] = [holds(slope), holds(times(slope, -1))];
    if (unknown.kind === 'min') {
      return falls ? unknown.operands.some(holdsAt) : unknown.operands.every(holdsAt);
    }
    if (!rises && !falls) continue;
    if (holdsAt(rises ? unknown.least : unknown.most)) return true;
    if (unknown.kind === 'axis') return false;
    // The quotient of x by d lies between (x - d + 1) / d and x / d, and the size is whole.
    const [x, divisor] = unknown.operands;
    const extreme = rises ? plus(minus(x, divisor), 1) : x;
    return holds(plus(plus(times(slope, extreme), times(plus(rest, 1), divisor)), -1));
  }
  return false;
}

/** `size` as `slope * unknown + rest`. */
function factorOut(size: Size, unknown: Unknown): [slope: Size, rest: Size] {
  const terms = termsOf(size);
  const quotients = terms.map((term) => quotientOf(term, { factor: 1, unknowns: [unknown] }));
  return [
    sumOf(quotients.filter((term) => term !== undefined)),
    sumOf(terms.filter((_, at) => !quotients[at])),
  ];
}

function depthOf(unknown: Unknown): number {
  if (unknown.kind === 'axis') return 0;
  const inner = unknown.operands.flatMap(termsOf).flatMap(({ unknowns }) => unknowns);
  return 1 + Math.max(...inner.map(depthOf));
}
