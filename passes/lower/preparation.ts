import type { Graph, Value } from '../../ir/graph.ts';
import { standInsOf } from '../../ir/named.ts';
import { isKind } from '../../ir/traits.ts';
import { isFixedShape } from '../../ir/types.ts';
import { subgraph } from '../subgraph.ts';

export interface Prepared {
  /** Takes the graph's inputs. Its results need computing again only when one that it reads changes. */
  readonly preparation: Graph;
  /** Takes the graph's inputs, then the preparation's results. */
  readonly main: Graph;
}

/**
 * Sets apart the copies that may be kept, of inputs that the graph does not update, along with any
 * arithmetic folded into them. At a small batch, they can cost more than their readers do.
 */
export function separatePreparation(graph: Graph): Prepared | undefined {
  const steady = new Set(graph.inputs.filter(({ shape }) => isFixedShape(shape)));
  for (const { input } of graph.aliases) steady.delete(graph.inputs[input]);
  const kept: Value[] = [];
  for (const node of graph.nodes) {
    const isKept = node.op === 'materialise' && node.attrs.keep;
    const isLight = isKept || isKind(node, 'data', 'generated', 'view', 'pointwise');
    if (!isLight || !node.inputs.every((input) => steady.has(input))) continue;
    if (standInsOf(node).size > 0) continue;
    steady.add(node.outputs[0]);
    if (isKept) kept.push(node.outputs[0]);
  }
  if (kept.length === 0) return undefined;
  return {
    preparation: subgraph(graph, graph.inputs, kept),
    main: {
      ...subgraph(graph, [...graph.inputs, ...kept], graph.outputs),
      aliases: graph.aliases,
    },
  };
}
