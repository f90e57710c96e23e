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
  const values = new Map(graph.inputs.map((input) => [input, b.input(input, input.name)]));
  const known = new Map(pick(graph.inputs, choice.wrt).map((input) => [input, b.input(input)]));
  const lookUp = (value: Value): Value => values.get(value)!;
  const tangentOf = (value: Value): Value =>
    activity.has(value) ? known.get(value)! : b.full(value, 0);

  for (const node of graph.nodes) {
    b.origin = node.origin;
    const inputs = node.inputs.map(lookUp);
    let results: readonly Value[];
    if (activity.passesThrough(node)) {
      const active = activity.at(node);
      const rule = ruleFor<Pushforward<Op>>(pushforwards, node.op, 'forwardMode');
      results = rule({
        b,
        node,
        inputs,
        tangents: node.inputs.map(tangentOf),
        active,
        forwardMode,
      });
      active.of.forEach((at, i) => known.set(node.outputs[at], results[node.outputs.length + i]));
    } else {
      results = b.copy(node, inputs);
    }
    node.outputs.forEach((output, i) => values.set(output, results[i]));
  }

  b.origin = undefined;
  const chosen = pick(graph.outputs, choice.of);
  return {
    graph: prune(b.finish([...graph.outputs.map(lookUp), ...chosen.map(tangentOf)])),
    reached: chosen.map((output) => activity.has(output)),
  };
}
