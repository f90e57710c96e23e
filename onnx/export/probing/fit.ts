import { roundTo } from '../../../ir/dtypes.ts';
import type { ElementType } from '../../element-types.ts';
import { apply, evaluate, type Formula, type Length, type Operation } from './formula.ts';

type Term = Length | Operation;

/** Proposes a formula for `values`, given that `term` was `sizes` in the same probes. */
type Form = (term: Term, sizes: readonly number[], values: readonly number[]) => Term | undefined;

/** Products are cubic in this. */
const mostLengths = 16;
const greatestDivisor = 64;

const tolerances: Partial<Record<ElementType, number>> = { f16: 1e-3, f32: 3e-7, f64: 1e-13 };

export function agrees(actual: number, wanted: number, type: ElementType): boolean {
  if (actual === wanted || Object.is(actual, wanted)) return true;
  if (type === 'f16' && roundTo(type, actual) === wanted) return true;
  return (
    Number.isFinite(wanted) &&
    Math.abs(actual - wanted) <= (tolerances[type] ?? 0) * Math.abs(wanted)
  );
}

/** The simplest formula of `lengths` that gives `values` in every probe, if there is one. */
export function fit(
  values: readonly number[],
  type: ElementType,
  lengths: readonly Length[],
): Formula | undefined {
  if (values.every((value) => Object.is(value, values[0]))) return values[0];
  // At far sizes f16 runs out of range, and such values can only confirm a formula.
  const isPrecise = (value: number): boolean =>
    type !== 'f16' || value === 0 || (Number.isFinite(value) && Math.abs(value) >= 2 ** -14);
  const precise = (list: readonly number[]): number[] =>
    list.filter((_, i) => isPrecise(values[i]));
  const whole = precise(values).every(Number.isSafeInteger);
  const forms = [
    ...(whole ? [multiple, line, roundedDown, ...[1, -1].map(remainder)] : []),
    ...(type in tolerances ? [1, -1, 1 / 2, -1 / 2].flatMap(powers) : []),
  ];
  for (const form of forms) {
    for (const term of termsOf(lengths)) {
      const sample = (formula: Formula, probe: number): number =>
        evaluate(formula, ({ samples }) => samples[probe]);
      const sizes = precise(values.map((_, probe) => sample(term, probe)));
      // A formula with two free numbers passes through any two points.
      if (form !== multiple && new Set(sizes).size < 3) continue;
      const formula = form(term, sizes, precise(values));
      if (formula && values.every((value, probe) => agrees(sample(formula, probe), value, type))) {
        return formula;
      }
    }
  }
  return undefined;
}

function* termsOf(all: readonly Length[]): Generator<Term> {
  yield* all;
  const lengths = all.slice(0, mostLengths);
  const pairs = lengths.flatMap((x, i) => lengths.slice(i).map((y) => [x, y]));
  for (const op of ['Mul', 'Add', 'Sub'] as const)
    for (const [x, y] of pairs) yield apply(op, x, y);
  for (const [x, y] of pairs) {
    for (const z of lengths.slice(lengths.indexOf(y))) yield apply('Mul', apply('Mul', x, y), z);
  }
}

function gcd(a: number, b: number): number {
  return b === 0 ? Math.abs(a) : gcd(b, a % b);
}

function extremes(sizes: readonly number[]): [number, number] {
  return [sizes.indexOf(Math.min(...sizes)), sizes.indexOf(Math.max(...sizes))];
}

/** a·n */
const multiple: Form = (term, sizes, values) => {
  const [, last] = extremes(sizes);
  const factor = values[last] / sizes[last];
  return Number.isInteger(factor) ? apply('Mul', term, factor) : undefined;
};

/** (a·n + b) / c, where the division is exact. */
const line: Form = (term, sizes, values) => {
  const [first, last] = extremes(sizes);
  const [rise, run] = [values[last] - values[first], sizes[last] - sizes[first]];
  const [a, c] = [rise / gcd(rise, run), run / gcd(rise, run)];
  const b = c * values[first] - a * sizes[first];
  if (values.some((value, i) => c * value !== a * sizes[i] + b)) return undefined;
  return apply('Div', apply('Add', apply('Mul', term, a), b), c);
};

/** a·⌊(n + b) / c⌋, and only if the probes leave no doubt about b. */
const roundedDown: Form = (term, sizes, values) => {
  const a = values.reduce(gcd) * (values.some((value) => value < 0) ? -1 : 1);
  for (let c = 2; c <= greatestDivisor; c++) {
    const offsets = values.map((value, i) => (c * value) / a - sizes[i]);
    const b = Math.max(...offsets);
    if (b === Math.min(...offsets) + c - 1)
      return apply('Mul', apply('Div', apply('Add', term, b), c), a);
  }
  return undefined;
};

/** (±n + b) mod c, as in the padding up to a multiple of c. */
function remainder(sign: number): Form {
  return (term, sizes, values) => {
    const c = Math.max(...values) + 1;
    // A formula that wraps around only once could as well be a threshold.
    const laps = new Set(values.map((value, i) => value - sign * sizes[i]));
    if (c < 2 || laps.size < 3) return undefined;
    const b = (values[0] - sign * sizes[0]) % c;
    return apply('Mod', apply('Add', apply('Mul', term, sign), b), c);
  };
}

/** (a·n)ᵖ and (a·n + b)ᵖ over the reals, as in a mean, a variance or attention's scale. */
function powers(p: number): Form[] {
  return [false, true].map((hasOffset) => (term, sizes, values) => {
    const [first, last] = extremes(sizes);
    const sign = p % 1 !== 0 && values[last] < 0 ? -1 : 1;
    const [low, high] = [first, last].map((i) => (sign * values[i]) ** (1 / p));
    const a = hasOffset ? (high - low) / (sizes[last] - sizes[first]) : high / sizes[last];
    const b = hasOffset ? low - a * sizes[first] : 0;
    const base = apply('Add', apply('Mul', apply('Cast', term, 0), a), b);
    return apply('Mul', apply('Pow', base, p), sign);
  });
}
