import { type Builder, buildGraph } from '../../ir/builder.ts';
import type { Graph, Node, Value } from '../../ir/graph.ts';
import { maxElements } from '../../ir/types.ts';
import { rewrite } from '../rewrite.ts';
import { hasNode } from '../subgraph.ts';

/** For a device that cannot choose its next kernel: both branches run, and a stopped loop idles. */
export function removeBranches(graph: Graph): Graph {
  return rewrite(graph, (b, node, inputs) => {
    if (node.op === 'loop' && node.attrs.stops) {
      const body = removeBranches(node.regions[0]);
      return b.copy(node, inputs, [idleOnceStopped(body, node.attrs.consts)]);
    }
    if (node.op !== 'cond') return undefined;
    const [condition, ...operands] = inputs;
    const [ifTrue, ifFalse] = [condition, b.map('not', condition)].map((isTaken, i) =>
      inlineIfLive(b, removeBranches(node.regions[i]), operands, isTaken),
    );
    return ifTrue.map((value, i) => b.select(condition, value, ifFalse[i]));
  });
}

/**
 * For a device that sees only now and then that a loop has stopped: further turns change nothing. A
 * carry that is updated in place loses its updates, which costs less than choosing all of it.
 */
function idleOnceStopped(body: Graph, consts: number): Graph {
  const inPlace = body.outputs.map((output, i) => {
    const updates: Node[] = [];
    for (let x = output; x !== body.inputs[consts + i]; x = x.node.inputs[0]) {
      if (x.node?.op !== 'scatter') return undefined;
      updates.push(x.node);
    }
    return updates;
  });
  const droppable = new Set(inPlace.flatMap((updates) => updates ?? []));
  return buildGraph(body.inputs, (b, args) => {
    const runs = args.at(-1)!;
    const results = inlineIfLive(b, body, args, runs, droppable);
    return results.map((result, i) =>
      inPlace[i] ? result : b.select(runs, result, args[consts + i]),
    );
  });
}

/** For work whose results may be thrown away. Its loops then do not start, as they might never stop. */
function inlineIfLive(
  b: Builder,
  graph: Graph,
  args: readonly Value[],
  isLive: Value,
  droppable?: ReadonlySet<Node>,
): Value[] {
  return b.inline(graph, args, (node, inputs) => {
    if (droppable?.has(node))
      return b.copy(node, inputs.with(1, b.select(isLive, inputs[1], maxElements)));
    if (node.op !== 'loop') return b.copy(node, inputs);
    if (node.attrs.stops)
      return b.copy(node, inputs.with(-1, b.map('and', inputs.at(-1)!, isLive)));
    if (!hasNode(node.regions[0], (inner) => inner.op === 'loop' && inner.attrs.stops === true))
      return b.copy(node, inputs);
    const body = buildGraph([isLive, ...inputs], (inner, [flag, ...rest]) =>
      inlineIfLive(inner, node.regions[0], rest, flag),
    );
    return b.emit('loop', [isLive, ...inputs], { ...node.attrs, consts: node.attrs.consts + 1 }, [
      body,
    ]);
  });
}
