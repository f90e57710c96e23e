import { attributeFault } from './attributes.ts';
import { dtypes } from './dtypes.ts';
import { GraphError } from './errors.ts';
import type { Graph, Node, Value } from './graph.ts';
import { inferTypes, isOp } from './infer.ts';
import { formatTypes } from './inference/checks.ts';
import { axisFault } from './named.ts';
import { isBelow } from './sizes/order.ts';
import { isSize } from './sizes/polynomial.ts';
import { formatType, maxElements, sameType, sizeOf, type TensorType } from './types.ts';

/** Throws a `GraphError` that names the first place where a graph breaks the rules of the IR. */
export function verifyGraph(graph: Graph): void {
  const fault = graphFault(graph, false) ?? axisFault(graph);
  if (fault) throw new GraphError(fault);
}

function graphFault(graph: Graph, isRegion: boolean): string | undefined {
  if (![graph?.inputs, graph?.nodes, graph?.outputs, graph?.aliases].every(Array.isArray)) {
    return 'A graph must have the lists inputs, nodes, outputs and aliases.';
  }
  const defined = new Set<Value>();
  for (const [i, input] of graph.inputs.entries()) {
    if (input.node) return `input ${i} is the result of a node.`;
    if (defined.has(input)) return `input ${i} is listed twice.`;
    const fault = typeFault(input);
    if (fault) return `input ${i}: ${fault}`;
    defined.add(input);
  }
  for (const [i, node] of graph.nodes.entries()) {
    const fault = nodeFault(node, defined);
    const layer = node.origin?.layer ? ` in ${node.origin.layer}` : '';
    if (fault) return `node ${i} (${node.op}${layer}): ${fault}`;
    for (const output of node.outputs) defined.add(output);
  }
  const stray = graph.outputs.findIndex((output) => !defined.has(output));
  return stray >= 0 ? `output ${stray} is not a value of this graph.` : aliasFault(graph, isRegion);
}

function nodeFault(node: Node, defined: ReadonlySet<Value>): string | undefined {
  const { op, inputs, attrs, regions, outputs } = node;
  if (!isOp(op)) return 'there is no such op.';
  const stray = inputs.findIndex((input) => !defined.has(input));
  if (stray >= 0) {
    return (
      `operand ${stray} is not defined earlier in this graph. ` +
      "A rewriter must build on the inputs that it is given, not on the old node's."
    );
  }
  if (outputs.some((output) => output.node !== node || defined.has(output))) {
    return 'its results must point back to it, and be defined only once.';
  }
  for (const [i, region] of regions.entries()) {
    const fault = graphFault(region, true);
    if (fault) return `region ${i}: ${fault}`;
  }
  return attributeFault(op, attrs) ?? resultFault(node);
}

function resultFault({ op, inputs, attrs, regions, outputs }: Node): string | undefined {
  try {
    const types = inferTypes(op, inputs, attrs, regions);
    const agree = types.length === outputs.length && types.every((x, i) => sameType(x, outputs[i]));
    return agree ? undefined : `it gives ${formatTypes(types)}, not ${formatTypes(outputs)}.`;
  } catch (error) {
    return (error as Error).message;
  }
}

export function typeFault(type: TensorType): string | undefined {
  const isShape = type.shape.every((length) => isSize(length) && !isBelow(length, 0));
  if (!isShape || !dtypes.includes(type.dtype)) return `${formatType(type)} is not a type.`;
  if (!isBelow(maxElements, sizeOf(type.shape))) return undefined;
  return `${formatType(type)} is past the limit of ${maxElements} elements a tensor.`;
}

export function aliasFault(graph: Graph, isRegion: boolean): string | undefined {
  if (isRegion && graph.aliases.length > 0) return 'a region cannot have aliases.';
  const [inputs, outputs] = [new Set<number>(), new Set<number>()];
  for (const { output, input } of graph.aliases) {
    const [from, into] = [graph.outputs[output], graph.inputs[input]];
    const alias = `the alias of output ${output} into input ${input}`;
    if (!from || !into) return `${alias} is out of range.`;
    if (!sameType(from, into)) return `${alias} joins ${formatType(from)} to ${formatType(into)}.`;
    if (inputs.has(input) || outputs.has(output)) return `${alias} overlaps another.`;
    inputs.add(input);
    outputs.add(output);
  }
  return undefined;
}
