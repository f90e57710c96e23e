import { DTypeError } from '../ir/errors.ts';
import { holds, roundTo } from '../ir/scalars.ts';
import type { DType } from '../ir/types.ts';
import { describe, locate } from './errors.ts';
import { Cell } from './execution/cell.ts';
import { dtypeForNumber, widest } from './ops/promotion.ts';
import { isLeaf } from './trees/leaf.ts';

/** The cell of something that must be a tensor. */
export function cellOf(name: string, value: unknown): Cell {
  if (isLeaf(value)) return value.cell;
  const isData = Array.isArray(value) || ArrayBuffer.isView(value) || typeof value === 'number';
  const hint = isData ? ' Wrap it in tensor(...).' : '';
  throw new TypeError(`${name}: expected a tensor, but got ${describe(value)}.${hint}`);
}

/** Checks that `value` is one of the values of `dtype`, and rounds it to that. */
export function fitNumber(name: string, value: number | boolean, dtype: DType): number {
  if (typeof value !== 'number' && typeof value !== 'boolean') {
    throw new TypeError(`${name}: expected a number, but got ${describe(value)}.`);
  }
  if (dtype === 'bool' || holds(dtype, Number(value))) return roundTo[dtype](Number(value));
  throw locate(
    new DTypeError(`${name}: ${dtype} cannot hold ${value}. Use a dtype that can, such as f64.`),
  );
}

/**
 * Cells for tensors and numbers that meet in one op. A number takes its dtype from the tensors;
 * `forHalf` is the one that it takes beside f16.
 */
export function operandCells(
  name: string,
  operands: readonly unknown[],
  forHalf: DType = 'f16',
): Cell[] {
  const cells = operands.map((x) => (isScalar(x) ? undefined : cellOf(name, x)));
  if (!cells.includes(undefined)) return cells as Cell[];
  const common = widest(cells.flatMap((cell) => cell?.dtype ?? [])) ?? 'i32';
  return operands.map((operand, i) => {
    if (!isScalar(operand)) return cells[i]!;
    const beside = common === 'f16' ? forHalf : common;
    const dtype = typeof operand === 'boolean' ? 'bool' : dtypeForNumber(operand, beside);
    return Cell.filled({ dtype, shape: [] }, fitNumber(name, operand, dtype));
  });
}

function isScalar(value: unknown): value is number | boolean {
  return typeof value === 'number' || typeof value === 'boolean';
}
