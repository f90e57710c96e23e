import { describe } from '../../ir/describe.ts';
import { computeType, type DType, holds, isNarrow, roundTo } from '../../ir/dtypes.ts';
import { DTypeError, TraceError } from '../../ir/errors.ts';
import { isStandIn, type Size } from '../../ir/sizes/polynomial.ts';
import type { TensorType } from '../../ir/types.ts';
import { Cell } from '../cell.ts';
import { locate } from '../errors.ts';
import { dtypeForNumber, widest } from '../ops/promotion.ts';
import { isLeaf } from '../outline/leaf.ts';
import { apply } from '../tracing/apply.ts';
import { isTracing } from '../tracing/context.ts';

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
  if (dtype === 'bool' || holds(dtype, Number(value))) return roundTo(dtype, Number(value));
  throw locate(
    new DTypeError(`${name}: ${dtype} cannot hold ${value}. Use a dtype that can, such as f64.`),
  );
}

/**
 * Cells for tensors and numbers that meet in one op. A number takes its dtype from the tensors,
 * or with `widens` the one that they are computed in.
 */
export function operandCells(name: string, operands: readonly unknown[], widens = false): Cell[] {
  const cells = operands.map((x) => (isScalar(x) ? undefined : cellOf(name, x)));
  if (!cells.includes(undefined)) return cells as Cell[];
  const common = widest(cells.flatMap((cell) => cell?.dtype ?? [])) ?? 'i32';
  return operands.map((operand, i) => {
    if (!isScalar(operand)) return cells[i]!;
    const beside = widens && isNarrow(common) ? computeType(common) : common;
    const dtype = typeof operand === 'boolean' ? 'bool' : dtypeForNumber(operand, beside);
    return filledCell(name, { dtype, shape: [] }, operand);
  });
}

/** One number throughout, which while tracing may be the length of a named axis. */
export function filledCell(name: string, type: TensorType, value: number | boolean): Cell {
  if (!isStandIn(value)) return Cell.filled(type, fitNumber(name, value, type.dtype));
  checkTracing(name, [value]);
  return apply(name, [], (b) => [b.full(type, value)])[0];
}

export function checkTracing(name: string, sizes: readonly Size[]): void {
  const named = sizes.find(isStandIn);
  if (named === undefined || isTracing()) return;
  throw locate(
    new TraceError(
      `${name}: ${named} is a named axis, which has a length only inside a traced function.`,
    ),
  );
}

export function isScalar(value: unknown): value is number | boolean {
  return typeof value === 'number' || typeof value === 'boolean' || isStandIn(value);
}
