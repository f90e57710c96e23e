import { Builder } from '../ir/builder.ts';
import type { Graph, Value } from '../ir/graph.ts';
import type { Op } from '../ir/ops.ts';
import { repeat, type BatchedGraph, type BatchRule } from './batching/lanes.ts';
import { batchRules } from './batching/rules.ts';
import type { Mask } from './masks.ts';
import { ruleFor } from './rules.ts';

/**
 * Maps a graph over a batch. Each input flagged in `batched` gains a first axis of length `size`,
 * as does each output that depends on one, or is flagged in `force` (by default, all).
 */
export function batchGraph(
  graph: Graph,
  size: number,
  batched: readonly boolean[],
  force: readonly boolean[] = graph.outputs.map(() => true),
): BatchedGraph {
  const b = new Builder();
  const withBatch = ({ dtype, shape }: Value): Value => ({ dtype, shape: [size, ...shape] });
  const values = new Map(
    graph.inputs.map((x, i) => [x, b.input(batched[i] ? withBatch(x) : x, x.name)]),
  );
  const lookUp = (value: Value): Value => values.get(value)!;
  const isBatched = (value: Value): boolean => lookUp(value).shape.length > value.shape.length;
  const batchRegion = (region: Graph, flags: Mask, forced?: Mask): BatchedGraph =>
    batchGraph(region, size, flags, forced);

  for (const node of graph.nodes) {
    b.origin = node.origin;
    const [inputs, flags] = [node.inputs.map(lookUp), node.inputs.map(isBatched)];
    let results: readonly Value[];
    if (!flags.includes(true)) {
      results = b.copy(node, inputs);
    } else if (size === 0) {
      results = node.outputs.map((output) => b.full(withBatch(output), 0));
    } else {
      const rule = ruleFor<BatchRule<Op>>(batchRules, node.op, 'batchGraph');
      results = [rule({ b, node, inputs, batched: flags, size, batchRegion })].flat();
    }
    node.outputs.forEach((output, i) => values.set(output, results[i]));
  }

  b.origin = undefined;
  const outputs = graph.outputs.map((output, i) =>
    force[i] && !isBatched(output) ? repeat(b, lookUp(output), size) : lookUp(output),
  );
  return {
    graph: b.finish(outputs),
    batched: graph.outputs.map((output, i) => force[i] || isBatched(output)),
  };
}
