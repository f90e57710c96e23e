import type { Builder } from '../../ir/builder.ts';
import type { Graph, Value } from '../../ir/graph.ts';
import type { Attrs } from '../../ir/ops.ts';
import { range } from '../../ir/shapes.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import { ceilDiv, greater } from '../../ir/sizes/rounding.ts';
import { stridedView } from '../../ir/strided.ts';
import { longestLoop, type Target } from '../../ir/target.ts';
import { type Cut, cutAxes } from '../../ir/tiling.ts';
import { isFixedShape, type Shape, sizeOf } from '../../ir/types.ts';
import { rewrite } from '../rewrite.ts';
import { piecesOf, reduceInPieces } from './split.ts';

/** Does for the depth of contractions what `splitLongAxes` does for sums, and comes after it. */
export function splitDeepContractions(graph: Graph, target: Target): Graph {
  return rewrite(graph, (b, node, [left, right]) =>
    node.op === 'contract' ? contractInPieces(b, left, right, node.attrs, target) : undefined,
  );
}

/** How much of the depth one task should take, so that a small result still fills the device. */
function depthPiece(depths: Shape, results: number, target: Target): number {
  const depth = typical(sizeOf(depths));
  // A matmul of everyday depth stays whole, so that it remains one kernel with its epilogue.
  if (depth <= (depths.length > 1 ? 1024 : 8192)) return depth;
  const { enoughResults, wantedResults, maxPieces } = target.tuning.depthSplit;
  const wanted = results > enoughResults ? 1 : Math.floor(wantedResults / results);
  const pieces = Math.max(1, Math.min(wanted, maxPieces));
  return Math.min(Math.max(512, Math.ceil(depth / pieces)), longestLoop(target));
}

function contractInPieces(
  b: Builder,
  left: Value,
  right: Value,
  attrs: Attrs['contract'],
  target: Target,
): Value {
  const { batch, depth } = attrs;
  const depths = right.shape.slice(batch, -1);
  const firstDepth = left.shape.length - depth;
  const piece = depthPiece(
    depths,
    typical(sizeOf([...left.shape.slice(0, firstDepth), right.shape.at(-1)!])),
    target,
  );
  const whole = (x: Value, y: Value): Value => b.op('contract', [x, y], attrs);
  // Dot products sum in many lanes, and their columns are tasks enough.
  const areDots =
    isAtMost(sizeOf(left.shape.slice(batch, firstDepth)), target.tuning.dotRows) &&
    isAtMost(64, right.shape.at(-1)!) &&
    stridedView(right).strides.at(-2) === 1;
  if (areDots || piece >= typical(sizeOf(depths))) return whole(left, right);
  const cut = isFixedShape(depths) ? cutAxes(depths, piece) : cutFirstAxis(depths, piece);
  const [leftPieces, leftRest] = piecesOf(b, left, firstDepth + cut.axis, cut.step);
  const [rightPieces, rightRest] = piecesOf(b, right, batch + cut.axis, cut.step);
  const outer = cut.axis + 1;
  const batched = b.transpose(leftPieces, [
    ...range(0, batch),
    ...range(firstDepth, firstDepth + outer),
    ...range(batch, firstDepth),
    ...range(firstDepth + outer, leftPieces.shape.length),
  ]);
  const partial = b.op('contract', [batched, rightPieces], {
    batch: batch + outer,
    depth: depth - cut.axis,
  });
  const axes = range(batch, batch + outer);
  if (!isFixedShape(depths)) {
    const total = b.sum(partial, axes);
    return leftRest && rightRest ? b.add(total, whole(leftRest, rightRest)) : total;
  }
  const total = reduceInPieces(b, 'sum', partial, axes, target);
  return leftRest && rightRest
    ? b.add(total, contractInPieces(b, leftRest, rightRest, attrs, target))
    : total;
}

/** Into at most as many pieces as a typical depth makes, so that their sums never take more memory. */
function cutFirstAxis(depths: Shape, piece: number): Cut {
  const axis = depths.findIndex((length) => length !== 1);
  const count = Math.ceil(typical(sizeOf(depths)) / piece);
  return { axis, step: greater(ceilDiv(depths[axis], count), 1) };
}
