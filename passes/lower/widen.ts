import { computeType } from '../../ir/dtypes.ts';
import type { Graph, Node } from '../../ir/graph.ts';
import { traits } from '../../ir/traits.ts';
import { rewrite } from '../rewrite.ts';
import { hasNode } from '../subgraph.ts';

/** Makes narrow sums and products run in full width and round once, however they are split later. */
export function widenAccumulation(graph: Graph): Graph {
  const isTooNarrow = (node: Node): boolean =>
    accumulates(node) && computeType(node.outputs[0].dtype) !== node.outputs[0].dtype;
  if (!hasNode(graph, isTooNarrow)) return graph;
  return rewrite(graph, (b, node, inputs) => {
    if (!isTooNarrow(node)) return undefined;
    const wide = inputs.map((input) => b.cast(input, computeType(input.dtype)));
    return b.cast(b.copy(node, wide)[0], node.outputs[0].dtype);
  });
}

function accumulates(node: Node): boolean {
  if (node.op === 'reduce') return node.attrs.kind === 'sum' || node.attrs.kind === 'prod';
  return traits[node.op].accumulates ?? false;
}
