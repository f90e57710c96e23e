import type { Graph, Node } from '../ir/graph.ts';
import type { Op } from '../ir/ops.ts';
import { rewrite } from './rewrite.ts';
import { hasNode, prune } from './subgraph.ts';

const calls = new Set<Op>(['composite', 'remat', 'customVjp', 'stopGradient']);

/**
 * Replaces `composite`, `remat`, `customVjp` and `stopGradient` with what they compute. That
 * forgets what they meant for derivatives, so take those first.
 */
export function inlineCalls(graph: Graph): Graph {
  return inlineCallsBut(graph, () => false);
}

export function inlineCallsBut(graph: Graph, keeps: (node: Node) => boolean): Graph {
  if (!hasNode(graph, ({ op }) => calls.has(op))) return graph;
  return rewrite(
    graph,
    (b, node, inputs) => {
      if (!calls.has(node.op)) return undefined;
      if (keeps(node)) return b.copy(node, inputs);
      if (node.op === 'stopGradient') return inputs;
      const [region] = node.regions;
      const body = prune(region, region.outputs.slice(0, node.outputs.length));
      return b.inline(inlineCallsBut(body, keeps), inputs);
    },
    (region) => inlineCallsBut(region, keeps),
  );
}
