import { type Builder, buildGraph } from '../../ir/builder.ts';
import type { Graph, Value } from '../../ir/graph.ts';
import { range } from '../../ir/shapes.ts';
import { total } from '../../ir/sizes/arithmetic.ts';
import { intervalOf, isFixed, type Size } from '../../ir/sizes/polynomial.ts';
import { oneIfBelow } from '../../ir/sizes/rounding.ts';
import type { Target } from '../../ir/target.ts';
import { maxElements } from '../../ir/types.ts';
import { rewrite } from '../rewrite.ts';
import { buffersFor } from './limits.ts';

/** Expands sorts, and the concatenations that are too much for one kernel. */
export function lowerIndexing(graph: Graph, target: Target): Graph {
  const fanIn = Math.min(8, buffersFor(graph, target) - 1);
  return rewrite(graph, (b, node, inputs) => {
    if (node.op === 'argSort') {
      const last = inputs[0].shape.length - 1;
      const [, order] = mergeSort(b, b.moveAxis(inputs[0], node.attrs.axis, last));
      return b.moveAxis(order, last, node.attrs.axis);
    }
    return node.op === 'concat' ? concatTree(b, inputs, node.attrs.axis, fanIn) : undefined;
  });
}

/** The sorted keys and their old positions, along the last axis. */
export function mergeSort(b: Builder, keys: Value): readonly Value[] {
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

export function powersOfTwoBelow(limit: number): number[] {
  return range(0, Math.ceil(Math.log2(limit))).map((exponent) => 2 ** exponent);
}
