import { Builder } from '../ir/builder.ts';
import type { Graph, Node, Value } from '../ir/graph.ts';

/**
 * Returns what replaces a node's results, built from `inputs` (its operands in the new graph), or
 * undefined to keep the node.
 */
export type Rewriter = (
  b: Builder,
  node: Node,
  inputs: readonly Value[],
) => Value | readonly Value[] | undefined;

/**
 * Rebuilds a graph node by node. The regions of kept nodes go through `inRegion`, which by default
 * applies the same rewriter.
 */
export function rewrite(
  graph: Graph,
  rewriter: Rewriter,
  inRegion: (region: Graph) => Graph = (region) => rewrite(region, rewriter),
): Graph {
  const b = new Builder();
  const values = new Map(graph.inputs.map((input) => [input, b.input(input, input.name)]));
  const lookUp = (value: Value): Value => values.get(value)!;
  for (const node of graph.nodes) {
    b.origin = node.origin;
    const inputs = node.inputs.map(lookUp);
    const replaced =
      rewriter(b, node, inputs) ??
      b.copy(
        node,
        inputs,
        node.regions.map((region) => inRegion(region)),
      );
    const results = 'dtype' in replaced ? [replaced] : replaced;
    node.outputs.forEach((output, i) => values.set(output, results[i]));
  }
  return b.finish(graph.outputs.map(lookUp), graph.aliases);
}
