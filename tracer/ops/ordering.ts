import type { Builder } from '../../ir/builder.ts';
import { describe } from '../../ir/describe.ts';
import { isNarrow } from '../../ir/dtypes.ts';
import { ShapeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import { minus } from '../../ir/sizes/arithmetic.ts';
import { demandAtMost } from '../../ir/sizes/demands.ts';
import { formatType } from '../../ir/types.ts';
import { checkOptions, isCount, resolveAxis } from './arguments.ts';
import { takeAlong } from './indexing.ts';
import { asSummand, inFullPrecision } from './promotion.ts';

export interface SortOptions {
  readonly descending?: boolean;
}

export function cumSum(b: Builder, x: Value, axis: number): Value {
  const sums = (values: Value): Value => b.op('cumSum', [values], { axis: resolveAxis(x, axis) });
  return isNarrow(x.dtype) ? inFullPrecision(b, x, sums) : sums(asSummand(b, x));
}

export function argSort(b: Builder, x: Value, axis: number, options: SortOptions): Value {
  checkOptions('sort', options, ['descending']);
  const along = resolveAxis(x, axis);
  if (options.descending) return placesOfGreatest(b, x, along, x.shape[along]);
  return b.op('argSort', [x], { axis: along });
}

function placesOfGreatest(b: Builder, x: Value, axis: number, count: number): Value {
  // Flipping before as well as after keeps equal elements in their first order.
  const order = b.flip(b.op('argSort', [b.flip(x, [axis])], { axis }), [axis]);
  return b.sub(minus(x.shape[axis], 1), b.sliceAxis(order, axis, 0, count));
}

export function sort(b: Builder, x: Value, axis: number, options: SortOptions): Value {
  return takeAlong(b, x, argSort(b, x, axis, options), axis);
}

export function topK(b: Builder, x: Value, k: number, axis: number): [Value, Value] {
  const along = resolveAxis(x, axis);
  const fault = (): Error =>
    new ShapeError(
      `k must be from 0 to ${x.shape[along]} for ${formatType(x)}; got ${describe(k)}.`,
    );
  if (!isCount(k)) throw fault();
  demandAtMost(k, x.shape[along], fault);
  const indices = placesOfGreatest(b, x, along, k);
  return [takeAlong(b, x, indices, along), indices];
}
