import type { Tensor } from './tensor.ts';
import { marksOf } from '../tracing/marks.ts';

export function setFrozen({ cell }: Tensor, frozen: boolean): void {
  cell.marks = { ...cell.marks, frozen };
}

export function isFrozen({ cell }: Tensor): boolean {
  return marksOf(cell).frozen;
}

/** Marks running statistics and the like, which are never trained. */
export function markState(tensor: Tensor): Tensor {
  tensor.cell.marks = { ...tensor.cell.marks, state: true };
  return tensor;
}

export function isState({ cell }: Tensor): boolean {
  return marksOf(cell).state;
}

export function markSummed(tensor: Tensor): Tensor {
  tensor.cell.marks = { ...tensor.cell.marks, summed: true };
  return tensor;
}

export function isSummed({ cell }: Tensor): boolean {
  return marksOf(cell).summed;
}

/** Makes `to` frozen or state if, and only if, `from` is. */
export function copyMarks(from: Tensor, to: Tensor): Tensor {
  to.cell.marks = { ...marksOf(from.cell), missing: to.cell.marks.missing };
  return to;
}

/** Whether these are the zeros that stand for the gradient of a leaf that has none. */
export function isMissingGradient({ cell }: Tensor): boolean {
  return marksOf(cell).missing;
}
