import type { Builder } from '../../ir/builder.ts';
import { definedBy, usersOf, type Graph, type Value } from '../../ir/graph.ts';
import { range } from '../../ir/shapes.ts';
import { stridedView } from '../../ir/strided.ts';
import { sameShape, sizeOf } from '../../ir/types.ts';
import { rewrite } from '../rewrite.ts';

/** With this few rows or columns, a register tile reuses too little to repay packing. */
const maxNarrowSide = 3;

/** Turns matmuls into contractions, computing `(xy)ᵀ` as `yᵀxᵀ` so that it needs no copy. */
export function lowerMatmul(graph: Graph): Graph {
  const users = usersOf(graph);
  const outputs = new Set(graph.outputs);
  return rewrite(
    graph,
    (b, node, inputs) => {
      const batch = (node.outputs.at(0)?.shape.length ?? 0) - 2;
      if (node.op === 'matmul') return b.op('contract', inputs, { batch, depth: 1 });
      if (node.op !== 'transpose') return undefined;
      const [product] = node.inputs;
      const swap = [...range(0, batch), batch + 1, batch];
      const isOnlyUse = users.get(product)!.length === 1 && !outputs.has(product);
      if (!definedBy(product, 'matmul') || !isOnlyUse || !sameShape(node.attrs.perm, swap))
        return undefined;
      const operands = inputs[0].node!.inputs.map((operand) => b.transpose(operand, swap));
      return b.op('contract', operands.reverse(), { batch, depth: 1 });
    },
    lowerMatmul,
  );
}

/** Outer products and matrix-vector products do better as products and sums along the depth. */
export function expandNarrowContractions(graph: Graph): Graph {
  return rewrite(graph, (b, node, [left, right]) => {
    if (node.op !== 'contract') return undefined;
    const { batch, depth } = node.attrs;
    const depths = right.shape.slice(batch, -1);
    const innermost = depths.findLastIndex((length) => length > 1);
    const rows = sizeOf(left.shape.slice(batch, -depth));
    const isNarrow =
      Math.min(rows, right.shape.at(-1)!) <= maxNarrowSide &&
      stridedView(left).strides.at(innermost - depth) === 1 &&
      stridedView(right).strides[batch + innermost] === 1;
    return innermost < 0 || isNarrow ? sumOfProducts(b, left, right, batch, depth) : undefined;
  });
}

function sumOfProducts(b: Builder, left: Value, right: Value, batch: number, depth: number): Value {
  const columnAxis = left.shape.length - depth;
  const shape = left.shape.toSpliced(columnAxis, 0, right.shape.at(-1)!);
  const depthAxes = range(columnAxis + 1, shape.length);
  const columns = b.moveAxis(right, batch + depth, batch);
  const products = b.mul(
    b.broadcast(left, shape, [...range(0, columnAxis), ...depthAxes]),
    b.broadcast(columns, shape, [...range(0, batch), columnAxis, ...depthAxes]),
  );
  return b.sum(products, depthAxes);
}
