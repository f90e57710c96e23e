import { Builder } from '../ir/builder.ts';
import type { Graph, Node, Value } from '../ir/graph.ts';

function nodesBetween(graph: Graph, given: ReadonlySet<Value>, outputs: readonly Value[]): Node[] {
  const needed = new Set(outputs);
  const nodes: Node[] = [];
  for (let i = graph.nodes.length - 1; i >= 0; i--) {
    const node = graph.nodes[i];
    if (!node.outputs.some((output) => needed.has(output) && !given.has(output))) continue;
    nodes.push(node);
    for (const input of node.inputs) needed.add(input);
  }
  return nodes.reverse();
}

/** The graph with only the nodes that `outputs` need. It shares them with the original. */
export function prune(graph: Graph, outputs: readonly Value[] = graph.outputs): Graph {
  return { ...graph, nodes: nodesBetween(graph, new Set(), outputs), outputs };
}

/** A new graph that computes `outputs` from `inputs`, both of which are any values of `graph`. */
export function subgraph(graph: Graph, inputs: readonly Value[], outputs: readonly Value[]): Graph {
  const b = new Builder();
  const given = new Set(inputs);
  const values = new Map(inputs.map((input) => [input, b.input(input, input.name)]));
  const lookUp = (value: Value): Value => values.get(value)!;
  for (const node of nodesBetween(graph, given, outputs)) {
    b.origin = node.origin;
    const results = b.copy(node, node.inputs.map(lookUp));
    node.outputs.forEach((output, i) => {
      if (!given.has(output)) values.set(output, results[i]);
    });
  }
  return b.finish(outputs.map(lookUp));
}

/** Whether the graph or any region within it has a node that `matches`. */
export function hasNode(graph: Pick<Graph, 'nodes'>, matches: (node: Node) => boolean): boolean {
  return graph.nodes.some(
    (node) => matches(node) || node.regions.some((region) => hasNode(region, matches)),
  );
}
