import { pick } from '../../ir/shapes.ts';
import type { Cell } from '../cell.ts';
import type { Sharing, Specialisation } from './specialise.ts';

/**
 * A trace takes its inputs to be different tensors. That serves for `f(x, x)` too, unless one of the
 * names is assigned, or a gradient is taken by several. Then this says which are the same.
 */
export function sharingAmong(
  args: readonly Cell[],
  trace: Specialisation<unknown>,
): Sharing | undefined {
  const { captured, sensitive } = trace;
  if (args.length === 0 || sensitive.assigned.length + sensitive.differentiated.length === 0)
    return undefined;
  const distinct = new Set(args);
  if (distinct.size === args.length && !captured.some((cell) => distinct.has(cell)))
    return undefined;

  const inputs = [...args, ...captured];
  const isRepeated = (cell: Cell, among: readonly Cell[]): boolean =>
    distinct.has(cell) && among.indexOf(cell) !== among.lastIndexOf(cell);
  const differentiated = pick(inputs, sensitive.differentiated);
  const matters =
    sensitive.assigned.some((at) => isRepeated(inputs[at], inputs)) ||
    differentiated.some((cell) => isRepeated(cell, differentiated));
  return matters
    ? args.map((cell) => (captured.includes(cell) ? -1 : args.indexOf(cell)))
    : undefined;
}
