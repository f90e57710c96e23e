import { Builder } from '../ir/builder.ts';
import type { Graph, Node, Value } from '../ir/graph.ts';
import type { Op } from '../ir/ops.ts';
import { pick } from '../ir/shapes.ts';
import { isKind, traits } from '../ir/traits.ts';
import { Activity, type Differentiation } from './derivatives/activity.ts';
import { Cotangents } from './derivatives/cotangents.ts';
import { prepare } from './derivatives/prepare.ts';
import { pullbacks, type Pullback } from './derivatives/pullbacks.ts';
import type {
  Differentiated,
  SplitDerivative,
  Staged,
  StagedPullback,
} from './derivatives/staged.ts';
import { ruleFor } from './rules.ts';
import { prune, subgraph } from './subgraph.ts';

/**
 * Reverse-mode differentiation. The new graph maps (...inputs, ...one cotangent for each of `of`)
 * to (...outputs, ...one gradient for each of `wrt`).
 */
export function reverseMode(graph: Graph, choice: Differentiation): Differentiated {
  const { joint, reached } = sweep(graph, choice);
  return { graph: joint, reached };
}

/** Reverse-mode differentiation as two graphs, so that one forward pass can serve many backward. */
export function splitReverseMode(graph: Graph, choice: Differentiation): SplitDerivative {
  const { joint, reached, backwardNodes } = sweep(graph, choice);
  const inputs = joint.inputs.slice(0, graph.inputs.length);
  const cotangents = joint.inputs.slice(graph.inputs.length);
  const outputs = joint.outputs.slice(0, graph.outputs.length);
  const gradients = joint.outputs.slice(graph.outputs.length);

  const needed = new Set(gradients);
  const residuals: Value[] = [];
  for (const node of joint.nodes.toReversed()) {
    const results = node.outputs.filter((output) => needed.has(output));
    if (results.length === 0) continue;
    if (backwardNodes.has(node) || isFreeToRepeat(node)) node.inputs.forEach((x) => needed.add(x));
    else results.forEach((result) => residuals.push(result));
  }
  const saved = [...inputs.filter((input) => needed.has(input)), ...residuals.reverse()];
  return {
    forward: prune({ ...joint, inputs }, [...outputs, ...saved]),
    backward: subgraph(joint, [...saved, ...cotangents], gradients),
    reached,
  };
}

/** Whether saving a node's operands, and not its result, costs neither time nor memory. */
function isFreeToRepeat(node: Node): boolean {
  const isFree = (each: Node): boolean => isKind(each, 'data', 'generated', 'marker', 'view');
  if (traits[node.op].resizes !== 'shrinks') return isFree(node);
  let source = node.inputs[0].node;
  while (source && isKind(source, 'view') && traits[source.op].resizes !== 'grows') {
    source = source.inputs[0].node;
  }
  return source === undefined || isFree(source);
}

interface TapeEntry {
  readonly node: Node;
  readonly active: Differentiation;
  readonly backward: Staged['backward'];
}

function sweep(
  original: Graph,
  choice: Differentiation,
): { joint: Graph; reached: boolean[]; backwardNodes: ReadonlySet<Node> } {
  const graph = prepare(original, choice);
  const activity = new Activity(graph, choice);
  const b = new Builder();

  const tape: TapeEntry[] = [];
  const outputs = b.inline(graph, b.inputsOf(graph), (node, inputs) => {
    if (!activity.passesThrough(node)) return b.copy(node, inputs);
    const active = activity.at(node);
    const { results, backward } = stage(b, node, inputs, active);
    tape.push({ node, active, backward });
    return results;
  });
  const forwardLength = b.finish([]).nodes.length;

  b.origin = { gradientOf: 'output' };
  const cotangents = new Cotangents(b);
  for (const output of pick(graph.outputs, choice.of)) {
    const g = b.input(output);
    if (activity.has(output)) cotangents.add(output, g);
  }
  for (const { node, active, backward } of tape.reverse()) {
    b.origin = { ...node.origin, gradientOf: node.op };
    const results = pick(node.outputs, active.of);
    const given = results.map((result) => cotangents.of(result));
    if (given.every((g) => g === undefined)) continue;
    backward(given.map((g, i) => g ?? b.full(results[i], 0))).forEach((g, i) => {
      const operand = node.inputs[active.wrt[i]];
      if (g && activity.has(operand)) cotangents.add(operand, g);
    });
  }

  b.origin = { gradientOf: 'input' };
  const chosen = pick(graph.inputs, choice.wrt);
  const gradients = chosen.map((input) => cotangents.of(input));
  const joint = b.finish([...outputs, ...gradients.map((g, i) => g ?? b.full(chosen[i], 0))]);
  return {
    joint: prune(joint),
    reached: gradients.map((g) => g !== undefined),
    backwardNodes: new Set(joint.nodes.slice(forwardLength)),
  };
}

function stage(b: Builder, node: Node, inputs: readonly Value[], active: Differentiation): Staged {
  const rule = ruleFor<Pullback<Op> | StagedPullback<Op>>(pullbacks, node.op, 'reverseMode');
  if (typeof rule !== 'function') {
    return rule.forward({ b, node, inputs, active, reverseMode, splitReverseMode });
  }
  const results = b.copy(node, inputs);
  return {
    results,
    backward: ([g]) => pick(rule(b, g, inputs, results[0], node.attrs), active.wrt),
  };
}
