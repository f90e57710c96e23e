import type { HostArray } from '../ir/dtypes.ts';
import type { Graph, Node, Value } from '../ir/graph.ts';
import { evaluate } from '../ir/interpret.ts';
import { standInsOf } from '../ir/named.ts';
import { isKind } from '../ir/traits.ts';
import { sizeOf } from '../ir/types.ts';
import { rewrite } from './rewrite.ts';
import { hasNode, prune } from './subgraph.ts';

/** Larger tensors are left to the device, which is far quicker than the interpreter. */
export const maxFoldedElements = 1024;

interface Known {
  readonly data: () => HostArray;
  /** How many elements of constant data it was computed from. */
  readonly stored: number;
}

/**
 * Computes small results that depend on no input. A result becomes `full` if its elements are all
 * one value, and otherwise a constant, unless that would store more than its sources do.
 */
export function foldConstants(graph: Graph): Graph {
  if (!mayFold(graph)) return graph;
  const known = new Map<Value, Known>();
  const folded = rewrite(
    graph,
    (b, node) => {
      if (!canEvaluate(node) || !node.inputs.every((input) => known.has(input))) return undefined;
      const [output] = node.outputs;
      const { dtype, shape } = output;
      if (node.inputs.length === 0) {
        const stored = node.op === 'constant' ? sizeOf(shape) : 0;
        known.set(output, { data: () => evaluate(node, [])[0], stored });
        if (node.op !== 'constant') return undefined;
      }
      const operands = node.inputs.map((input) => known.get(input)!);
      const [data] = evaluate(
        node,
        operands.map((operand) => operand.data()),
      );
      const sources = operands.reduce((total, { stored }) => total + stored, 0);
      const stored = node.op === 'constant' ? data.length : Math.min(sources, data.length);
      known.set(output, { data: () => data, stored });
      if (data.every((x) => Object.is(x, data[0]))) return b.full(output, data[0] ?? 0);
      return stored === data.length ? b.op('constant', [], { data, dtype, shape }) : undefined;
    },
    foldConstants,
  );
  return prune(folded);
}

function mayFold(graph: Graph): boolean {
  const isSource = (value: Value): boolean => value.node?.inputs.length === 0;
  return hasNode(
    graph,
    (node) =>
      (node.op === 'constant' || (node.inputs.length > 0 && node.inputs.every(isSource))) &&
      canEvaluate(node),
  );
}

function canEvaluate(node: Node): boolean {
  return (
    !isKind(node, 'fence', 'region') &&
    node.outputs.length === 1 &&
    standInsOf(node).size === 0 &&
    sizeOf(node.outputs[0].shape) <= maxFoldedElements
  );
}
