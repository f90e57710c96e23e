import type { Formula } from '../../ir/sizes/formula.ts';
import type { Instruction, Operand } from './ir.ts';

/** The part of a kernel's builder that these need. */
interface Arithmetic {
  op(instruction: Instruction, x: Operand, y: Operand): Operand;
  div(x: Operand, y: Operand): Operand;
  shift(instruction: 'shiftRight', x: Operand, count: number): Operand;
}

/** Computes a formula in i32, given how to get the length of an axis. */
export function emitFormula(
  k: Arithmetic,
  formula: Formula,
  lengthOf: (name: string) => Operand,
): Operand {
  if (typeof formula === 'number')
    return { kind: 'literal', scalar: 'i32', lanes: 1, value: formula | 0 };
  if (typeof formula === 'string') return lengthOf(formula);
  const [operation, ...parts] = formula;
  const [x, y] = parts.map((part) => emitFormula(k, part, lengthOf));
  return operation === 'floorDiv' ? divideDown(k, x, y) : k.op(operation, x, y);
}

/** Division by a positive i32, rounding down whatever the sign of `x`. */
export function divideDown(k: Arithmetic, x: Operand, by: Operand): Operand {
  const shift = by.kind === 'literal' ? Math.log2(by.value) : NaN;
  if (Number.isInteger(shift)) return k.shift('shiftRight', x, shift);
  const sign = k.shift('shiftRight', x, 31);
  return k.op('xor', k.div(k.op('xor', x, sign), by), sign);
}
