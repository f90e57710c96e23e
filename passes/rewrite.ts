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
  const outputs = b.inline(graph, b.inputsOf(graph), (node, inputs) => {
    const replaced =
      rewriter(b, node, inputs) ??
      b.copy(
        node,
        inputs,
        node.regions.map((region) => inRegion(region)),
      );
    return 'dtype' in replaced ? [replaced] : replaced;
  });
  return b.finish(outputs, graph.aliases);
}
