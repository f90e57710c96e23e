import type { Builder } from '../../ir/builder.ts';
import { definedBy, type Graph, usersOf, type Value } from '../../ir/graph.ts';
import type { Attrs } from '../../ir/ops.ts';
import { pick, range } from '../../ir/shapes.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import { stridedView } from '../../ir/strided.ts';
import type { Target } from '../../ir/target.ts';
import { sizeOf } from '../../ir/types.ts';
import { rewrite } from '../rewrite.ts';
import { isDecoded } from './decoding.ts';
import { withStoredPadding } from './padding.ts';

/** How many times larger than an operand the other must be, for a transposed copy to cost nothing. */
const worthCopying = 32;

/** Turns matmuls into contractions, computing `(xy)ᵀ` as `yᵀxᵀ` so that no copy has to transpose it. */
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
      const { perm } = node.attrs;
      const isOnlyUse = users.get(product)!.length === 1 && !outputs.has(product);
      if (!definedBy(product, 'matmul') || !isOnlyUse || perm.at(-1) !== batch) return undefined;
      const swap = [...range(0, batch), batch + 1, batch];
      const operands = inputs[0].node!.inputs.map((operand) => b.transpose(operand, swap));
      return b.transpose(
        b.op('contract', operands.reverse(), { batch, depth: 1 }),
        pick(swap, perm),
      );
    },
    lowerMatmul,
  );
}

/** Outer products and matrix-vector products do better as products and sums along the depth. */
export function expandNarrowContractions(graph: Graph, target: Target): Graph {
  return rewrite(graph, (b, node, [left, right]) => {
    if (node.op !== 'contract') return undefined;
    const { batch, depth } = node.attrs;
    const depths = right.shape.slice(batch, -1);
    const innermost = depths.findLastIndex((length) => length !== 1);
    const columns = b.moveAxis(right, batch + depth, batch);
    const sumWith = (other: Value): Value =>
      sumOfProducts(
        b,
        target.runsInLockstep ? left : withStoredPadding(b, left),
        other,
        node.attrs,
      );
    if (innermost < 0) return sumWith(columns);

    const runsAlongDepth = (operand: Value): boolean =>
      stridedView(operand).strides.at(innermost - depth) === 1;
    const limit = maxNarrowSide(typical(sizeOf(depths)), target);
    const [fewRows, fewColumns] = [left, columns].map((operand) =>
      isAtMost(sizeOf(operand.shape.slice(batch, -depth)), limit),
    );
    if (!runsAlongDepth(left) || !(fewRows || fewColumns)) return undefined;
    const isManyDots =
      fewRows && depth === 1 && isAtMost(16 * target.lanes, sizeOf(depths)) && !fewColumns;
    const isOnePlainRow = sizeOf(left.shape.slice(batch, -1)) === 1 && !isDecoded(right);
    if (target.tuning.dotRows > 0 && isManyDots && !isOnePlainRow && runsAlongDepth(columns))
      return undefined;
    if (runsAlongDepth(columns)) return sumWith(columns);
    const repaysCopy =
      fewColumns && typical(sizeOf(left.shape)) >= worthCopying * typical(sizeOf(right.shape));
    return repaysCopy ? sumWith(b.op('materialise', [columns], { keep: true })) : undefined;
  });
}

/** With this few rows or columns, a register tile reuses too little, or leaves most lanes empty. */
function maxNarrowSide(depth: number, { lanes }: Target): number {
  // Summing across lanes at the end is cheap only after a long row.
  return depth < 16 * lanes ? 3 : Math.max(3, lanes / 2);
}

/** `columns` is the right operand as `[...batch, columns, ...depth]`. */
function sumOfProducts(
  b: Builder,
  left: Value,
  columns: Value,
  { batch, depth }: Attrs['contract'],
): Value {
  const columnAxis = left.shape.length - depth;
  const shape = left.shape.toSpliced(columnAxis, 0, columns.shape[batch]);
  const depthAxes = range(columnAxis + 1, shape.length);
  const products = b.mul(
    b.broadcast(left, shape, [...range(0, columnAxis), ...depthAxes]),
    b.broadcast(columns, shape, [...range(0, batch), columnAxis, ...depthAxes]),
  );
  return b.sum(products, depthAxes);
}
