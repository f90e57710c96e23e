import type { Builder } from '../../ir/builder.ts';
import type { Graph, Node, Value } from '../../ir/graph.ts';
import { range } from '../../ir/shapes.ts';
import { stridedView } from '../../ir/strided.ts';
import { isKind } from '../../ir/traits.ts';
import { isDecoder, widens } from '../decoders.ts';
import { rewrite } from '../rewrite.ts';

/**
 * Brings narrow weights into the form in which a contraction decodes them as it reads: its right
 * operand, as views of the decoded array in its stored order.
 */
export function decodeOnTheRight(graph: Graph): Graph {
  return rewrite(graph, (b, node, inputs) => {
    if (node.op !== 'contract') return undefined;
    const { batch, depth } = node.attrs;
    const [left, right] = inputs.map((operand) => castFirst(b, operand));
    const isMatrix = depth === 1 && left.shape.length === batch + 2;
    if (!isMatrix || isDecoded(right) || !isDecoded(left)) return b.copy(node, [left, right]);
    const swapped = (x: Value): Value => b.transpose(x, [...range(0, batch), batch + 1, batch]);
    return swapped(b.op('contract', [swapped(right), swapped(left)], node.attrs));
  });
}

export function isDecoded(operand: Value): boolean {
  return isDecoder(stridedView(operand).base.node);
}

/** The u8 array that a contraction with quantised weights reads as it is stored, if there is one. */
export function bytesBehind(left: Value, right: Value): Value | undefined {
  const [source] = isDecoded(left) ? stridedView(left).base.node!.inputs : [];
  return source?.dtype === 'u8' && stridedView(right).base.node?.op === 'dequantise'
    ? source
    : undefined;
}

/** Moves a widening cast ahead of the views round it, but behind a copy, which then stays narrow. */
function castFirst(b: Builder, operand: Value): Value {
  const chain: Node[] = [];
  let base = operand;
  while (
    base.node &&
    (isKind(base.node, 'view') || base.node.op === 'materialise' || widens(base.node))
  ) {
    chain.unshift(base.node);
    base = base.node.inputs[0];
  }
  const moves = chain.filter((node) => node.op !== 'cast');
  const copied = moves.findLastIndex((node) => node.op === 'materialise') + 1;
  if (moves.length === chain.length || chain[copied].op === 'cast') return operand;
  const through = (nodes: readonly Node[], x: Value): Value =>
    nodes.reduce((y, node) => b.copy(node, [y])[0], x);
  return through(moves.slice(copied), b.cast(through(moves.slice(0, copied), base), 'f32'));
}
