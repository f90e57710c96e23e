import { LengthError } from '../errors.ts';
import { type Condition, type Formula, type Lengths, type NamedAxis, valueOf } from './formula.ts';

/** What a function with named axes asks of a call. */
export interface Demands {
  readonly axes: readonly NamedAxis[];
  readonly conditions: readonly Condition[];
}

/** A tensor of a call, beside the shape that its spec gives. */
export interface Given {
  /** Such as "argument 0". */
  readonly label: string;
  readonly shape: readonly number[];
  readonly wanted: readonly Formula[];
}

/** Whether a shape could be `wanted` at some lengths, going by its rank and its fixed axes. */
export function mayFit(shape: readonly number[], wanted: readonly unknown[]): boolean {
  return (
    shape.length === wanted.length &&
    wanted.every((length, axis) => typeof length !== 'number' || length === shape[axis])
  );
}

/** Throws unless each axis that a spec computes from named ones has that length. */
export function checkDerived(tensors: readonly Given[], lengths: Lengths): void {
  for (const { label, shape, wanted } of tensors) {
    const axis = wanted.findIndex((formula, at) => valueOf(formula, lengths) !== shape[at]);
    if (axis < 0) continue;
    throw new LengthError(
      `With ${describeLengths(lengths)}, axis ${axis} of ${label} must have length ${valueOf(wanted[axis], lengths)}, not ${shape[axis]}.`,
    );
  }
}

/** The length of each axis that some spec names on its own. Throws if one gets two. */
export function lengthsIn(tensors: readonly Given[]): Map<string, number> {
  const lengths = new Map<string, number>();
  for (const { label, shape, wanted } of tensors) {
    wanted.forEach((name, axis) => {
      if (typeof name !== 'string') return;
      const known = lengths.get(name) ?? shape[axis];
      lengths.set(name, known);
      if (known === shape[axis]) return;
      const first = tensors.find((tensor) => tensor.wanted.includes(name))!;
      throw new LengthError(
        `The axis '${name}' has two lengths: ${known} on axis ${first.wanted.indexOf(name)} of ` +
          `${first.label}, and ${shape[axis]} on axis ${axis} of ${label}. Axes that may differ ` +
          'need names of their own.',
      );
    });
  }
  return lengths;
}

/** Throws unless the lengths are in bounds, and meet every condition. */
export function checkLengths({ axes, conditions }: Demands, lengths: Lengths): void {
  for (const { name, min, max } of axes) {
    const length = lengths.get(name)!;
    if (length >= min && length <= max) continue;
    const [side, bound] = length < min ? ['min', min] : ['max', max];
    throw new LengthError(
      `The axis '${name}' has length ${length}, but its ${side} is ${bound}. ` +
        `To allow that, compile with dim('${name}', { ${side}: ${length} }) in the spec.`,
    );
  }
  const unmet = conditions.find(({ margin }) => valueOf(margin, lengths) < 0);
  if (unmet) throw new LengthError(`With ${describeLengths(lengths)}: ${unmet.fault}`);
}

export function describeLengths(lengths: Lengths): string {
  return Array.from(lengths, ([name, length]) => `${name} = ${length}`).join(', ');
}
