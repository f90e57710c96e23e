import { isFloat, type HostArray } from '../../ir/dtypes.ts';
import { formatType, sizeOf } from '../../ir/types.ts';
import type { Cell } from '../cell.ts';
import { currentTrace } from '../tracing/context.ts';

const shownInFull = 200;
const shownAtEachEnd = 3;

/** A tensor as `console.log` shows it, with its values if they can be had without waiting. */
export function formatCell(cell: Cell): string {
  const { content, concrete } = cell;
  const engine = concrete?.engine;
  const heading = `Tensor ${formatType(cell)}${engine ? ` on ${engine.kind}` : ''}`;
  if (!content) return `${heading} (disposed)`;
  if (!concrete || currentTrace()?.hasAssigned(cell)) {
    return `${heading} (traced)`;
  }
  const { failure } = concrete.storage;
  if (failure) return `${heading} (failed: ${String(failure.error)})`;
  const data = concrete.peek();
  if (!data) return `${heading} (to see its values, await its array())`;
  return `${heading}${cell.shape.length > 1 ? '\n' : ' '}${formatValues(cell, data)}`;
}

function formatValues({ dtype, shape }: Cell, data: HostArray): string {
  const formatElement = (value: number): string => {
    if (dtype === 'bool') return String(value !== 0);
    return String(isFloat(dtype) && !Number.isInteger(value) ? +value.toPrecision(5) : value);
  };
  const format = (axis: number, offset: number): string => {
    if (axis === shape.length) return formatElement(data[offset]);
    const length = shape[axis];
    const stride = sizeOf(shape.slice(axis + 1));
    const isCut = length > 2 * shownAtEachEnd && (data.length > shownInFull || stride === 0);
    const items = Array.from({ length: isCut ? 2 * shownAtEachEnd : length }, (_, i) => {
      const index = isCut && i >= shownAtEachEnd ? length - 2 * shownAtEachEnd + i : i;
      return format(axis + 1, offset + index * stride);
    });
    if (isCut) items.splice(shownAtEachEnd, 0, '...');
    const isRow = axis === shape.length - 1;
    return `[${items.join(isRow ? ', ' : `,\n${' '.repeat(axis + 1)}`)}]`;
  };
  return format(0, 0);
}
