import { isElementwise } from '../../ir/elementwise.ts';
import type { Graph, Value } from '../../ir/graph.ts';
import { subgraph } from '../subgraph.ts';

const light = new Set([
  'constant',
  'full',
  'cast',
  'select',
  'reshape',
  'transpose',
  'broadcast',
  'slice',
  'windows',
  'barrier',
]);

export interface Prepared {
  /** Takes the graph's inputs. Its results need computing again only when one that it reads changes. */
  readonly preparation: Graph;
  /** Takes the graph's inputs, then the preparation's results. */
  readonly main: Graph;
}

/**
 * Sets apart the rearranging of convolution filters that the graph does not update, along with any
 * arithmetic folded into them. At a small batch, that can cost more than the convolutions do.
 */
export function separatePreparation(graph: Graph): Prepared | undefined {
  const steady = new Set(graph.inputs);
  for (const { input } of graph.aliases) steady.delete(graph.inputs[input]);
  const filters: Value[] = [];
  for (const { op, inputs, outputs } of graph.nodes) {
    if (!(light.has(op) || isElementwise(op)) || !inputs.every((input) => steady.has(input)))
      continue;
    for (const output of outputs) steady.add(output);
    if (op === 'barrier' && inputs.length === 1) filters.push(...outputs);
  }
  if (filters.length === 0) return undefined;
  return {
    preparation: subgraph(graph, graph.inputs, filters),
    main: {
      ...subgraph(graph, [...graph.inputs, ...filters], graph.outputs),
      aliases: graph.aliases,
    },
  };
}
