/** An axis whose length is given at each call. */
export interface NamedAxis {
  readonly name: string;
  readonly min: number;
  readonly max: number;
}

/** The length of each named axis in one call. */
export type Lengths = ReadonlyMap<string, number>;

type Operation = 'add' | 'mul' | 'floorDiv' | 'min';

/** A size as plain data: a number, an axis's name, or arithmetic on two. No divisor is below 1. */
export type Formula = number | string | readonly [Operation, Formula, Formula];

/** Something that the lengths must satisfy: `margin` is not negative. */
export interface Condition<N = Formula> {
  readonly margin: N;
  /** What is wrong otherwise, as a sentence. */
  readonly fault: string;
}

export function valueOf(formula: Formula, lengths: Lengths): number {
  if (typeof formula === 'number') return formula;
  if (typeof formula === 'string') return lengths.get(formula)!;
  const x = valueOf(formula[1], lengths);
  const y = valueOf(formula[2], lengths);
  switch (formula[0]) {
    case 'add':
      return x + y;
    case 'mul':
      return x * y + 0;
    case 'floorDiv':
      return Math.floor(x / y);
    case 'min':
      return Math.min(x, y);
  }
}

export function formatFormula(formula: Formula): string {
  if (typeof formula !== 'object') return String(formula);
  return `${formula[0]}(${formatFormula(formula[1])},${formatFormula(formula[2])})`;
}
