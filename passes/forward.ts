import { Builder } from '../ir/builder.ts';
import type { Graph, Value } from '../ir/graph.ts';
import type { Op } from '../ir/ops.ts';
import { pick } from '../ir/shapes.ts';
import { Activity, type Differentiation } from './derivatives/activity.ts';
import { prepare } from './derivatives/prepare.ts';
import { pushforwards, type Pushforward } from './derivatives/pushforwards.ts';
import type { Differentiated } from './derivatives/staged.ts';
import { ruleFor } from './rules.ts';
import { prune } from './subgraph.ts';

/**
 * Forward-mode differentiation. The new graph maps (...inputs, ...one tangent for each of `wrt`)
 * to (...outputs, ...one tangent for each of `of`).
 */
export function forwardMode(original: Graph, choice: Differentiation): Differentiated {
  const graph = prepare(original, choice);
  const activity = new Activity(graph, choice);
  const b = new Builder();
  const args = b.inputsOf(graph);
  const known = new Map(pick(graph.inputs, choice.wrt).map((input) => [input, b.input(input)]));
  const tangentOf = (value: Value): Value =>
    activity.has(value) ? known.get(value)! : b.full(value, 0);

  const outputs = b.inline(graph, args, (node, inputs) => {
    if (!activity.passesThrough(node)) return b.copy(node, inputs);
    const [active, tangents] = [activity.at(node), node.inputs.map(tangentOf)];
    const rule = ruleFor<Pushforward<Op>>(pushforwards, node.op, 'forwardMode');
    const results = rule({ b, node, inputs, tangents, active, forwardMode });
    active.of.forEach((at, i) => known.set(node.outputs[at], results[node.outputs.length + i]));
    return results;
  });

  const chosen = pick(graph.outputs, choice.of);
  return {
    graph: prune(b.finish([...outputs, ...chosen.map(tangentOf)])),
    reached: chosen.map((output) => activity.has(output)),
  };
}
