import { type Builder, buildGraph } from '../../ir/builder.ts';
import type { Graph, Value } from '../../ir/graph.ts';
import type { Attrs } from '../../ir/ops.ts';
import { range } from '../../ir/shapes.ts';
import { total } from '../../ir/sizes/arithmetic.ts';
import { intervalOf, isFixed, type Size } from '../../ir/sizes/polynomial.ts';
import { oneIfBelow } from '../../ir/sizes/rounding.ts';
import type { Target } from '../../ir/target.ts';
import { maxElements, sizeOf } from '../../ir/types.ts';
import { rewrite } from '../rewrite.ts';
import { buffersFor } from './limits.ts';

/** Expands sorts, and the scatters and concatenations that are too much for one kernel. */
export function lowerIndexing(graph: Graph, target: Target): Graph {
  const fanIn = Math.min(8, buffersFor(graph, target) - 1);
  return rewrite(graph, (b, node, inputs) => {
    if (node.op === 'argSort') {
      const last = inputs[0].shape.length - 1;
      const [, order] = mergeSort(b, b.moveAxis(inputs[0], node.attrs.axis, last));
      return b.moveAxis(order, last, node.attrs.axis);
    }
    if (node.op === 'concat') {
      return concatTree(b, inputs, node.attrs.axis, fanIn);
    }
    if (node.op === 'scatterAdd') {
      const picks = sizeOf(inputs[1].shape.slice(node.attrs.batch));
      if (isFixed(picks) && picks > target.tuning.serialSteps)
        return scatterBySorting(b, inputs, node.attrs);
    }
    return undefined;
  });
}

/** The sorted keys and their old positions, along the last axis. */
function mergeSort(b: Builder, keys: Value): readonly Value[] {
  let sorted: readonly Value[] = [keys, b.iota(keys.shape, keys.shape.length - 1)];
  const length = keys.shape.at(-1)!;
  if (isFixed(length)) {
    for (const run of powersOfTwoBelow(length)) sorted = b.emit('mergeRuns', sorted, { run });
    return sorted;
  }
  const carries = [...sorted, b.full({ dtype: 'i32', shape: [] }, 1)];
  const round = buildGraph(carries, (inner, state) => {
    inner.origin = b.origin;
    return [...inner.emit('mergeRuns', state, {}), inner.mul(state[2], 2)];
  });
  const isNeeded = (run: number): Size => oneIfBelow(run, length);
  const count = total(
    powersOfTwoBelow(Math.min(intervalOf(length).most, maxElements)).map(isNeeded),
  );
  return b.emit('loop', carries, { count, consts: 0 }, [round]).slice(0, 2);
}

function concatTree(b: Builder, parts: readonly Value[], axis: number, fanIn: number): Value {
  if (parts.length <= fanIn) return b.concat(parts, axis);
  const joined = range(0, Math.ceil(parts.length / fanIn)).map((i) =>
    b.concat(parts.slice(i * fanIn, (i + 1) * fanIn), axis),
  );
  return concatTree(b, joined, axis, fanIn);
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

function powersOfTwoBelow(limit: number): number[] {
  return range(0, Math.ceil(Math.log2(limit))).map((exponent) => 2 ** exponent);
}
