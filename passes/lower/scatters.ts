import type { Builder } from '../../ir/builder.ts';
import type { Graph, Value } from '../../ir/graph.ts';
import type { Attrs } from '../../ir/ops.ts';
import { isFixed } from '../../ir/sizes/polynomial.ts';
import type { Target } from '../../ir/target.ts';
import { sizeOf } from '../../ir/types.ts';
import { rewrite } from '../rewrite.ts';
import { mergeSort, powersOfTwoBelow } from './indexing.ts';

/** Expands the scatters that have too many updates for one task to make in turn. */
export function sortLongScatters(graph: Graph, { tuning }: Target): Graph {
  return rewrite(graph, (b, node, inputs) => {
    if (node.op !== 'scatterAdd') return undefined;
    const picks = sizeOf(inputs[1].shape.slice(node.attrs.batch));
    const isLong = isFixed(picks) && picks > tuning.serialSteps;
    return isLong ? scatterBySorting(b, inputs, node.attrs) : undefined;
  });
}

/**
 * With no float atomics, a deterministic parallel scatter sorts the updates by destination, sums
 * each stretch of equal destinations by doubling, and lets each destination search for its stretch.
 */
function scatterBySorting(
  b: Builder,
  [x, indices, updates]: readonly Value[],
  attrs: Attrs['scatterAdd'],
): Value {
  const length = x.shape[attrs.axis];
  const batch = sizeOf(x.shape.slice(0, attrs.batch));
  const picks = sizeOf(indices.shape.slice(attrs.batch));
  const shape = [
    batch,
    sizeOf(x.shape.slice(attrs.batch, attrs.axis)),
    picks,
    sizeOf(x.shape.slice(attrs.axis + 1)),
  ];
  const take = (from: Value, axis: number, at: Value): Value =>
    b.op('gather', [from, at], { axis, batch: 1 });
  const keepWhere = (mask: Value, values: Value): Value =>
    b.select(b.broadcast(mask, values.shape, [0, 2]), values, 0);
  const delayed = (values: Value, axis: number, by: number, fill: number): Value =>
    b.pad(b.sliceAxis(values, axis, 0, picks - by), [axis], [[by, 0]], fill);

  const given = b.reshape(indices, [batch, picks]);
  const [keys, order] = mergeSort(b, b.select(b.map('lt', given, 0), b.add(given, length), given));
  let sums = take(b.reshape(updates, shape), 2, order);
  for (const by of powersOfTwoBelow(picks)) {
    const sameStretch = b.map('eq', keys, delayed(keys, 1, by, -1));
    sums = b.add(sums, keepWhere(sameStretch, delayed(sums, 2, by, 0)));
  }

  const destinations = b.iota([batch, length], 1);
  let last = b.full(destinations, 0);
  for (const by of powersOfTwoBelow(picks).reverse()) {
    const further = b.map('minimum', b.add(last, by), picks - 1);
    last = b.select(b.map('le', take(keys, 1, further), destinations), further, last);
  }
  const totals = keepWhere(b.map('eq', take(keys, 1, last), destinations), take(sums, 2, last));
  return b.add(x, b.reshape(totals, x.shape));
}
