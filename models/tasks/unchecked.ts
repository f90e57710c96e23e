import { type Graph, rewrite } from '../../passes/index.ts';

/**
 * Takes out the checks that a `KvCache` has room, for a caller that makes room itself. A call with a
 * check cannot end before its verdict is read, so each token would wait for the GPU.
 */
export function trustingCaches(graph: Graph): Graph {
  return rewrite(graph, (_, node, [value]) =>
    node.op === 'check' && node.attrs.name === 'cacheHasRoom' ? value : undefined,
  );
}
