import type { Builder } from '../../ir/builder.ts';
import { describe } from '../../ir/describe.ts';
import { isNarrow } from '../../ir/dtypes.ts';
import { ShapeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import { formatType } from '../../ir/types.ts';
import { checkOptions, isCount, resolveAxis } from './arguments.ts';
import { takeAlong } from './indexing.ts';
import { asNumber, inFullPrecision } from './promotion.ts';

export interface SortOptions {
  readonly descending?: boolean;
}

export function cumSum(b: Builder, x: Value, axis: number): Value {
  const sums = (values: Value): Value => b.op('cumSum', [values], { axis: resolveAxis(x, axis) });
  return isNarrow(x.dtype) ? inFullPrecision(b, x, sums) : sums(asNumber(b, x));
}

export function argSort(b: Builder, x: Value, axis: number, options: SortOptions): Value {
  checkOptions('sort', options, ['descending']);
  const along = resolveAxis(x, axis);
  if (!options.descending) return b.op('argSort', [x], { axis: along });
  // Flipping before as well as after keeps equal elements in their first order.
  const order = b.op('argSort', [b.flip(x, [along])], { axis: along });
  return b.sub(x.shape[along] - 1, b.flip(order, [along]));
}

export function sort(b: Builder, x: Value, axis: number, options: SortOptions): Value {
  return takeAlong(b, x, argSort(b, x, axis, options), axis);
}

export function topK(b: Builder, x: Value, k: number, axis: number): [Value, Value] {
  const along = resolveAxis(x, axis);
  if (!isCount(k) || k > x.shape[along]) {
    throw new ShapeError(
      `k must be from 0 to ${x.shape[along]} for ${formatType(x)}; got ${describe(k)}.`,
    );
  }
  const indices = b.sliceAxis(argSort(b, x, along, { descending: true }), along, 0, k);
  return [takeAlong(b, x, indices, along), indices];
}
