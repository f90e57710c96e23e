import { isFloat } from '../../ir/dtypes.ts';
import type { Cell, Marks } from '../cell.ts';
import { addGuard, currentTrace } from './context.ts';

/** A cell's marks. Compiled code that was traced through here is used only while they hold. */
export function marksOf(cell: Cell): Marks {
  const trace = currentTrace();
  if (!trace) return cell.marks;
  if (cell.concrete) {
    addGuard(cell, () => {
      const key = marksKey(cell.marks);
      return () => marksKey(cell.marks) === key;
    });
  }
  const { marks } = cell;
  return marks.missing && trace.hasAssigned(cell) ? { ...marks, missing: false } : marks;
}

/** A number that equal marks share. */
export function marksKey({ frozen, state, missing, summed }: Marks): number {
  return (frozen ? 1 : 0) + (state ? 2 : 0) + (missing ? 4 : 0) + (summed ? 8 : 0);
}

export function trains(cell: Cell): boolean {
  const { frozen, state } = marksOf(cell);
  return isFloat(cell.dtype) && !frozen && !state;
}
