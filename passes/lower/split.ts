import type { Builder } from '../../ir/builder.ts';
import { isFloat } from '../../ir/dtypes.ts';
import type { Graph, Value } from '../../ir/graph.ts';
import type { Attrs, Axes, ReduceKind } from '../../ir/ops.ts';
import { axesOf, omit, pick, range } from '../../ir/shapes.ts';
import { minus, times } from '../../ir/sizes/arithmetic.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import { intervalOf, isFixed } from '../../ir/sizes/polynomial.ts';
import { ceilDiv, floorDiv, greater } from '../../ir/sizes/rounding.ts';
import { stridedView } from '../../ir/strided.ts';
import { longestLoop, type Target } from '../../ir/target.ts';
import { type Cut, cutAxes, reduceIdentity, reductionSteps, runsOf } from '../../ir/tiling.ts';
import { isFixedShape, type Shape, sizeOf } from '../../ir/types.ts';
import { positionsOf } from '../masks.ts';
import { rewrite } from '../rewrite.ts';

/**
 * Cuts long sums into pieces that are added up afterwards, for parallelism, cache and accuracy.
 * The pieces depend on shapes and not on the thread count, so neither do the result's bits.
 */
export function splitLongAxes(graph: Graph, target: Target): Graph {
  return rewrite(graph, (b, node, inputs) => {
    const [x, y] = inputs;
    switch (node.op) {
      case 'reduce':
        return reduceInPieces(b, node.attrs.kind, x, node.attrs.axes, target);
      case 'argReduce':
        return isLong(x.shape, node.attrs.axes, target)
          ? firstExtreme(b, x, node.attrs, target)
          : undefined;
      case 'contract':
        return contractInPieces(b, x, y, node.attrs, target);
      case 'cumSum':
        return cumSumInPieces(b, x, node.attrs.axis);
      default:
        return undefined;
    }
  });
}

/** How many elements one task should reduce. */
function reductionPiece(shape: Shape, axes: Axes, target: Target): number {
  const length = plannedLength(shape, axes);
  const results = typical(sizeOf(omit(shape, axes)));
  const { reduction, columnReduction } = target.tuning;
  // Walking down columns touches a cache line for each step, and neighbours reuse them only if few.
  const isDownColumns = !runsOf(shape, axes).at(-1)?.reduced;
  if (isDownColumns && length > columnReduction.longest && length * results > 16384)
    return columnReduction.piece;
  const { longest, longestOfFew, piece } = reduction;
  return length > (results < 16 ? longestOfFew : longest) ? piece : length;
}

/** Where results do not grow in number with the named axes, all the growth falls on their few tasks. */
function plannedLength(shape: Shape, axes: Axes): number {
  const length = sizeOf(pick(shape, axes));
  return isFixedShape(omit(shape, axes)) ? intervalOf(length).most : typical(length);
}

function isLong(shape: Shape, axes: Axes, target: Target): boolean {
  return reductionPiece(shape, axes, target) < plannedLength(shape, axes);
}

function reduceInPieces(b: Builder, kind: ReduceKind, x: Value, axes: Axes, target: Target): Value {
  if (!isLong(x.shape, axes, target)) return b.reduce(kind, x, axes);
  if (!isFixedShape(pick(x.shape, axes)))
    return reduceNamed(b, kind, x, axes, reductionPiece(x.shape, axes, target));
  const cut = cutAxes(pick(x.shape, axes), reductionPiece(x.shape, axes, target));
  const axis = axes[cut.axis];
  const [pieces, rest] = piecesOf(b, x, axis, cut.step);
  const partial = b.reduce(
    kind,
    pieces,
    axes.slice(cut.axis).map((inner) => inner + 1),
  );
  const total = reduceInPieces(b, kind, partial, axes.slice(0, cut.axis + 1), target);
  return rest
    ? b.map(reductionSteps[kind], total, reduceInPieces(b, kind, rest, axes, target))
    : total;
}

/** In two stages. The pieces are even, so that a short call makes one and pads nothing. */
function reduceNamed(b: Builder, kind: ReduceKind, x: Value, axes: Axes, piece: number): Value {
  if (pick(x.shape, axes).filter((length) => !isFixed(length)).length > 1) {
    const runs = runsOf(x.shape, axes);
    if (runs.filter(({ reduced }) => reduced).length < axes.length) {
      const merged = b.reshape(
        x,
        runs.map(({ length }) => length),
      );
      const total = reduceNamed(
        b,
        kind,
        merged,
        positionsOf(runs.map(({ reduced }) => reduced)),
        piece,
      );
      return b.reshape(total, omit(x.shape, axes));
    }
  }
  const cut = cutAxes(pick(x.shape, axes), piece);
  const axis = axes[cut.axis];
  const length = x.shape[axis];
  const count = ceilDiv(length, cut.step);
  const step = cut.step === 1 ? 1 : ceilDiv(length, greater(count, 1));
  const padded = b.pad(
    x,
    [axis],
    [[0, minus(times(count, step), length)]],
    reduceIdentity(kind, x.dtype),
  );
  const pieces = b.reshape(padded, x.shape.toSpliced(axis, 1, count, step));
  const partial = b.reduce(
    kind,
    pieces,
    axes.slice(cut.axis).map((inner) => inner + 1),
  );
  return b.reduce(kind, partial, axes.slice(0, cut.axis + 1));
}

/** The least position that holds the extreme: two plain reductions, which can be split. */
function firstExtreme(
  b: Builder,
  x: Value,
  { kind, axes }: Attrs['argReduce'],
  target: Target,
): Value {
  const extreme = reduceInPieces(b, kind, x, axes, target);
  const equal = b.map('eq', x, b.broadcast(extreme, x.shape, omit(axesOf(x.shape), axes)));
  const isExtreme = isFloat(x.dtype) ? b.map('or', equal, b.map('isNaN', x)) : equal;
  const lengths = pick(x.shape, axes);
  const positions = b.broadcast(b.reshape(b.iota([sizeOf(lengths)], 0), lengths), x.shape, axes);
  return reduceInPieces(
    b,
    'min',
    b.select(isExtreme, positions, reduceIdentity('min', 'i32')),
    axes,
    target,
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

const cumSumPiece = 1024;

/** Sums within pieces, then adds to each piece the total of those before it. */
function cumSumInPieces(b: Builder, x: Value, axis: number): Value {
  const length = x.shape[axis];
  if (!isFixed(length) || length <= 4 * cumSumPiece) return b.op('cumSum', [x], { axis });
  const count = Math.ceil(length / cumSumPiece);
  const padded = b.pad(x, [axis], [[0, count * cumSumPiece - length]]);
  const within = b.op('cumSum', [piecesOf(b, padded, axis, cumSumPiece)[0]], { axis: axis + 1 });
  const totals = b.sliceAxis(b.sliceAxis(within, axis + 1, cumSumPiece - 1, 1), axis, 0, count - 1);
  const before = b.pad(cumSumInPieces(b, totals, axis), [axis], [[1, 0]]);
  return b.sliceAxis(b.reshape(b.add(within, before), padded.shape), axis, 0, length);
}

/** Splits `axis` into `[pieces, step]`, and gives what is left over apart. */
function piecesOf(b: Builder, x: Value, axis: number, step: number): [Value, Value | undefined] {
  const count = floorDiv(x.shape[axis], step);
  const taken = times(count, step);
  const left = minus(x.shape[axis], taken);
  const even = b.sliceAxis(x, axis, 0, taken);
  return [
    b.reshape(even, x.shape.toSpliced(axis, 1, count, step)),
    left === 0 ? undefined : b.sliceAxis(x, axis, taken, left),
  ];
}
