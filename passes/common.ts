import type { HostArray } from '../ir/dtypes.ts';
import { nodeFingerprint } from '../ir/fingerprint.ts';
import type { Graph, Value } from '../ir/graph.ts';
import type { Op } from '../ir/ops.ts';
import { isKind } from '../ir/traits.ts';
import { maxFoldedElements } from './fold.ts';
import { rewrite } from './rewrite.ts';

const commutative = new Set<Op>([
  'add',
  'mul',
  'maximum',
  'minimum',
  'eq',
  'ne',
  'and',
  'or',
  'xor',
]);

/** Computes once what the graph computes several times. Fences are never merged. */
export function eliminateCommon(graph: Graph): Graph {
  if (graph.nodes.length < 2 && !graph.nodes[0]?.regions.length) return graph;
  const identities = new Map<object, number>();
  const identityOf = (item: object): number =>
    identities.get(item) ?? identities.set(item, identities.size).size - 1;
  const nameOf = (data: HostArray): string | undefined =>
    data.length > maxFoldedElements ? `#${identityOf(data)}` : undefined;
  const seen = new Map<string, readonly Value[]>();
  return rewrite(graph, (b, node, inputs) => {
    if (isKind(node, 'fence')) return undefined;
    const regions = node.op === 'fused' ? node.regions : node.regions.map(eliminateCommon);
    const operands = inputs.map(identityOf);
    if (commutative.has(node.op) && operands[0] > operands[1]) operands.reverse();
    const key = `${operands.join()} ${nodeFingerprint({ ...node, regions }, { nameOf })}`;
    if (!seen.has(key)) seen.set(key, b.copy(node, inputs, regions));
    return seen.get(key);
  });
}
