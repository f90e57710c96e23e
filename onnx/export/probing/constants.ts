import { sameShape } from '../../../ir/types.ts';
import type { ElementType } from '../../element-types.ts';
import type { Wire } from '../body.ts';
import type { Writer } from '../writer.ts';
import { fit } from './fit.ts';
import { writeFormula, type Formula, type Length } from './formula.ts';

/** What stands in for a constant that may differ from probe to probe. */
export interface Replacement {
  readonly wire: Wire;
  /** Each element's formula, where the constant has the same shape at every size. */
  readonly elements?: ArrayLike<Formula>;
}

/** A longer constant that differs is a table, not a list of sizes. */
const mostElements = 64;

/** Writes what computes `twins`, one constant as each probe had it, or gives undefined. */
export function replaceConstant(
  w: Writer,
  twins: readonly Wire[],
  lengths: () => readonly Length[],
  isReshapeTarget: boolean,
): Replacement | undefined {
  const [{ type, shape, literal }] = twins;
  if (!twins.every((twin) => sameShape(twin.shape!, shape!)))
    return replaceSequence(w, twins, lengths());
  if (twins.every((twin) => sameConstant(twin, twins[0]))) {
    return { wire: twins[0], elements: literal!.values };
  }
  if (literal!.values.length > mostElements) return undefined;

  const fixed = Array.from(literal!.values, (_, i) => sharedSpelling(twins, i));
  if (isReshapeTarget && !fixed.includes(-1) && fixed.filter((x) => x === undefined).length === 1) {
    fixed[fixed.indexOf(undefined)] = -1;
  }
  const elements = fixed.map((value, i) => value ?? fit(valuesAt(twins, i), type, lengths()));
  if (!elements.every((element) => element !== undefined)) return undefined;
  const wire: Wire = elements.every((element) => typeof element === 'number')
    ? { type, shape, literal: { values: elements } }
    : writeElements(w, elements, type, shape!);
  return { wire, elements: literal!.synonyms ? undefined : elements };
}

export function sameConstant(x: Wire, y: Wire): boolean {
  const [a, b] = [x.literal!.values, y.literal!.values];
  if (!sameShape(x.shape!, y.shape!)) return false;
  for (let i = 0; a !== b && i < a.length; i++) if (!Object.is(a[i], b[i])) return false;
  return true;
}

function valuesAt(twins: readonly Wire[], element: number): number[] {
  return twins.map((twin) => twin.literal!.values[element]);
}

/** A number that says what one element does in every probe. */
function sharedSpelling(twins: readonly Wire[], element: number): number | undefined {
  const values = valuesAt(twins, element);
  if (values.every((value) => Object.is(value, values[0]))) return values[0];
  const synonyms = twins.map(({ literal }) => literal!.synonyms?.[element]);
  // Synonyms go first: the longest probe's own length would pass for "to the end" in all the others.
  return [...synonyms.flatMap((own) => own?.listed ?? []), ...values].find((spelling) =>
    values.every((value, i) => value === spelling || synonyms[i]?.has(spelling)),
  );
}

function writeElements(
  w: Writer,
  elements: readonly Formula[],
  type: ElementType,
  shape: readonly number[],
): Wire {
  const parts = elements.map((element) => writeFormula(w, element, type));
  const vector = parts.length === 1 ? parts[0] : w.op('Concat', parts, { axis: 0 });
  if (shape.length === 0) return w.op('Squeeze', [vector]);
  return shape.length === 1 ? vector : w.reshape(vector, shape);
}

/** A constant that grows with the sizes can be computed if it counts in equal steps. */
function replaceSequence(
  w: Writer,
  twins: readonly Wire[],
  lengths: readonly Length[],
): Replacement | undefined {
  const { type, shape } = twins[0];
  const longest = twins
    .map((twin) => twin.literal!.values)
    .reduce((a, b) => (b.length > a.length ? b : a));
  const step = longest.length > 1 && longest[1] !== longest[0] ? longest[1] - longest[0] : 0;
  const counts = ({ literal }: Wire): boolean =>
    Array.from(literal!.values).every((value, i, [start]) => value === start + i * step);
  if (!twins.every(counts)) return undefined;

  const start = longest.length === 0 ? 0 : fit(valuesAt(twins, 0), type, lengths);
  const dims = shape!.map((_, axis) =>
    fit(
      twins.map((twin) => twin.shape![axis]),
      'i64',
      lengths,
    ),
  );
  if (start === undefined || !dims.every((dim) => dim !== undefined)) return undefined;
  const target = writeElements(w, dims, 'i64', [dims.length]);
  const first = writeFormula(w, start, type);
  if (step === 0) return { wire: w.op('Expand', [first, target]) };
  const positions = w.op('Range', [0, w.op('ReduceProd', [target], { keepdims: 0 }), 1]);
  const offsets = w.op('Mul', [w.cast(positions, 'f64'), step]);
  const values = w.cast(w.op('Add', [offsets, w.cast(first, 'f64')]), type);
  return { wire: w.op('Reshape', [values, target]) };
}
