import { Builder } from '../ir/builder.ts';
import type { Graph, Value } from '../ir/graph.ts';
import type { Op } from '../ir/ops.ts';
import { repeat, type BatchedGraph, type BatchRule } from './batching/lanes.ts';
import { batchRules } from './batching/rules.ts';
import { union, type Mask } from './masks.ts';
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
  const args = graph.inputs.map((x, i) => b.input(batched[i] ? withBatch(x) : x, x.name));
  const batchRegion = (region: Graph, flags: Mask, forced?: Mask): BatchedGraph =>
    batchGraph(region, size, flags, forced);

  const results = b.inline(graph, args, (node, inputs) => {
    const flags = gainedAxis(node.inputs, inputs);
    if (!flags.includes(true)) return b.copy(node, inputs);
    if (size === 0) return node.outputs.map((output) => b.full(withBatch(output), 0));
    const rule = ruleFor<BatchRule<Op>>(batchRules, node.op, 'batchGraph');
    return [rule({ b, node, inputs, batched: flags, size, batchRegion })].flat();
  });

  const flags = gainedAxis(graph.outputs, results);
  return {
    graph: b.finish(results.map((y, i) => (force[i] && !flags[i] ? repeat(b, y, size) : y))),
    batched: union(flags, force),
  };
}

function gainedAxis(before: readonly Value[], after: readonly Value[]): boolean[] {
  return after.map(({ shape }, i) => shape.length > before[i].shape.length);
}
