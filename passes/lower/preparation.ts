import type { Graph, Value } from '../../ir/graph.ts';
import { standInsOf } from '../../ir/named.ts';
import { isKind } from '../../ir/traits.ts';
import { isFixedShape } from '../../ir/types.ts';
import { rewrite } from '../rewrite.ts';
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
  const kept = keptCopies(graph, steadyInputs(graph));
  if (kept.length === 0) return undefined;
  return {
    preparation: subgraph(graph, graph.inputs, kept),
    main: {
      ...subgraph(graph, [...graph.inputs, ...kept], graph.outputs),
      aliases: graph.aliases,
    },
  };
}

/** Makes such copies of a loop's constants once, before it starts. */
export function prepareBeforeLoops(graph: Graph): Graph {
  return rewrite(
    graph,
    (b, node, inputs) => {
      if (node.op !== 'loop') return undefined;
      const { consts } = node.attrs;
      const body = prepareBeforeLoops(node.regions[0]);
      const steady = body.inputs.slice(0, consts);
      const kept = keptCopies(body, steady);
      const copies = b.inline(subgraph(body, steady, kept), inputs.slice(0, consts));
      const attrs = { ...node.attrs, consts: consts + kept.length };
      return b.emit('loop', [...copies, ...inputs], attrs, [
        subgraph(body, [...kept, ...body.inputs], body.outputs),
      ]);
    },
    prepareBeforeLoops,
  );
}

/** The inputs that a graph does not update. */
export function steadyInputs(graph: Graph): Value[] {
  const updated = new Set(graph.aliases.map(({ input }) => input));
  return graph.inputs.filter((_, at) => !updated.has(at));
}

function keptCopies(graph: Graph, inputs: readonly Value[]): Value[] {
  const steady = new Set(inputs.filter(({ shape }) => isFixedShape(shape)));
  const kept: Value[] = [];
  for (const node of graph.nodes) {
    const isLight =
      node.op === 'materialise' ||
      node.op === 'mix' ||
      isKind(node, 'data', 'generated', 'view', 'pointwise');
    if (!isLight || !node.inputs.every((input) => steady.has(input))) continue;
    if (standInsOf(node).size > 0) continue;
    steady.add(node.outputs[0]);
    if (node.op === 'materialise' && node.attrs.keep) kept.push(node.outputs[0]);
  }
  return kept;
}
