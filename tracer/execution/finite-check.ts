import { Builder } from '../../ir/builder.ts';
import type { Graph, Node, Value } from '../../ir/graph.ts';
import type { Op } from '../../ir/ops.ts';
import { axesOf } from '../../ir/shapes.ts';
import { decode } from '../../ir/storage.ts';
import { isFloat, type TensorType } from '../../ir/types.ts';
import { eliminateDead } from '../../passes/dead.ts';
import { inlineCalls } from '../../passes/inline.ts';
import { rewrite } from '../../passes/rewrite.ts';
import { NonFiniteError } from '../errors.ts';

/** A graph with one more output, and the error that this output's bytes stand for, if any. */
export interface CheckedGraph {
  readonly graph: Graph;
  errorFor(verdict: Uint8Array): NonFiniteError | undefined;
}

const verdictType: TensorType = { dtype: 'i32', shape: [] };
const allFinite = 2 ** 31 - 1;

/** A mask of -Infinity is no fault where it is written down, nor in what is computed from it. */
const writesInfinity = new Set<Op>(['constant', 'full', 'pad']);
/** Masks never pass through these, so an infinite weight or input shows here. */
const takesNoInfinity = new Set<Op>(['matmul', 'conv', 'convTranspose', 'convWeightGrad']);

/** Makes a graph report its first node to give a NaN or infinity, and then leave state alone. */
export function withFiniteCheck(graph: Graph): CheckedGraph {
  const suspects: Node[] = [];
  let verdict: Value | undefined;
  const watched = rewrite(eliminateDead(inlineCalls(graph)), (b, node, inputs) => {
    const results = b.copy(node, inputs);
    for (const result of results.filter(({ dtype }) => isFloat(dtype))) {
      const position = b.full(verdictType, suspects.push(node) - 1);
      const found = b.select(isFault(b, node.op, inputs, result), position, allFinite);
      verdict = verdict ? b.map('minimum', verdict, found) : found;
    }
    return results;
  });
  return {
    graph: withVerdict(watched, verdict),
    errorFor(bytes) {
      const node: Node | undefined = suspects[decode(bytes, verdictType)[0]];
      if (!node) return undefined;
      const { layer, gradientOf } = node.origin ?? {};
      return new NonFiniteError(gradientOf ?? node.op, gradientOf ? 'backward' : 'forward', layer);
    },
  };
}

function isFault(b: Builder, op: Op, inputs: readonly Value[], result: Value): Value {
  const any = (flags: Value): Value => b.reduce('max', flags, axesOf(flags.shape));
  const anyNonFinite = (x: Value): Value => any(b.map('not', b.map('isFinite', x)));
  if (writesInfinity.has(op)) return any(b.map('isNaN', result));
  if (takesNoInfinity.has(op)) return anyNonFinite(result);
  const isNew = inputs
    .filter(({ dtype }) => isFloat(dtype))
    .reduce((is, x) => b.map('and', is, b.map('not', anyNonFinite(x))), anyNonFinite(result));
  return b.map('or', isNew, any(b.map('isNaN', result)));
}

function withVerdict(graph: Graph, found: Value | undefined): Graph {
  const b = new Builder();
  const inputs = graph.inputs.map((input) => b.input(input));
  const outputs = b.inline(
    { ...graph, outputs: [...graph.outputs, ...(found ? [found] : [])] },
    inputs,
  );
  if (!found) outputs.push(b.full(verdictType, allFinite));
  const isFine = b.map('eq', outputs.at(-1)!, allFinite);
  for (const { output, input } of graph.aliases) {
    outputs[output] = b.select(isFine, outputs[output], inputs[input]);
  }
  return b.finish(outputs, graph.aliases);
}
