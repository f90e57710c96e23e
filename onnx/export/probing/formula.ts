import type { ElementType } from '../../element-types.ts';
import type { Wire } from '../body.ts';
import type { Writer } from '../writer.ts';

/** The length of one axis of a wire, with what it was in each probe. */
export interface Length {
  readonly wire: Wire;
  readonly axis: number;
  readonly samples: readonly number[];
}

const operations = {
  Add: (x: number, y: number): number => x + y,
  Sub: (x: number, y: number): number => x - y,
  Mul: (x: number, y: number): number => x * y,
  /** Of integers only. */
  Div: (x: number, y: number): number => Math.trunc(x / y),
  /** Of integers only, with the divisor's sign. */
  Mod: (x: number, y: number): number => ((x % y) + y) % y,
  Pow: (x: number, y: number): number => x ** y,
  /** Leaves the integers for the reals. */
  Cast: (x: number): number => x,
};

export interface Operation {
  readonly op: keyof typeof operations;
  readonly left: Length | Operation;
  readonly right: Formula;
}

/** A number in terms of lengths that are known only when the model runs. */
export type Formula = number | Length | Operation;

export function apply(
  op: Operation['op'],
  left: Length | Operation,
  right: Formula,
): Length | Operation {
  const isNeutral = op !== 'Cast' && right === (op === 'Add' || op === 'Sub' ? 0 : 1);
  return isNeutral ? left : { op, left, right };
}

export function evaluate(formula: Formula, measure: (length: Length) => number): number {
  if (typeof formula === 'number') return formula;
  if (!('op' in formula)) return measure(formula);
  return operations[formula.op](evaluate(formula.left, measure), evaluate(formula.right, measure));
}

/** Writes the steps that compute `formula`, as a vector of one element. */
export function writeFormula(w: Writer, formula: Formula, type: ElementType): Wire {
  if (typeof formula === 'number') return { type, shape: [1], literal: { values: [formula] } };
  const write = (part: Length | Operation): Wire => {
    if (!('op' in part))
      return w.op('Shape', [part.wire], { start: part.axis, end: part.axis + 1 });
    const { op, left, right } = part;
    if (op === 'Cast') return w.cast(write(left), 'f64');
    return w.op(op, [write(left), typeof right === 'number' ? right : write(right)]);
  };
  return w.cast(write(formula), type);
}
