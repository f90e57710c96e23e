// Operators whose results have a size that depends on data. Each gives that size, and then its results
// at the greatest size that they could have, with those that count at the front.
import { stridesOf } from '../../../ir/shapes.ts';
import { demandAtMost } from '../../../ir/sizes/demands.ts';
import { formatType, sizeOf } from '../../../ir/types.ts';
import { full, scan, stack, type Tensor, where, whileLoop, zeros } from '../../../tracer/index.ts';
import { OnnxError } from '../../errors.ts';
import type { Call, Operator, Operators } from '../call.ts';
import { iota } from './making.ts';
import { crop } from './shapes.ts';

/** How many of a vector's elements are true, and where. */
function placesOf(mask: Tensor): [count: Tensor, places: Tensor] {
  const flags = mask.cast('i32');
  const ranks = where(mask, flags.cumSum(0).sub(1), mask.size);
  return [flags.sum(), zeros(mask.shape, 'i32').scatterAdd(ranks, iota(mask.shape, 0))];
}

const flat = (x: Tensor): Tensor => x.reshape([x.size]);

function alongAxis(node: Call): [x: Tensor, axis: number] {
  return node.numbers('axis') ? [node.x, node.axis()] : [flat(node.x), 0];
}

const unique: Operator = (node) => {
  const [x, axis] = alongAxis(node);
  const length = x.shape[axis];
  const rows = x.moveAxis(axis, 0).reshape([length, sizeOf(x.shape.toSpliced(axis, 1))]);
  const all = iota([length], 0);
  const byColumn = (order: Tensor, column: Tensor): [Tensor, null] => [
    order.take(column.take(order).argSort(0)),
    null,
  ];
  const [order] = scan(byColumn, all, rows.transpose(), { reverse: true });
  const sorted = rows.take(order);
  const isFirst = all.eq(0).or(sorted.ne(sorted.take(all.sub(1))).any(1));
  const [count, starts] = placesOf(isFirst);
  const blank = zeros([length], 'i32');
  const groups = blank.scatterAdd(order, isFirst.cast('i32').cumSum(0).sub(1));
  const firsts = where(all.lt(count), order.take(starts), length);
  const shown = node.flag('sorted', true) ? all : firsts.argSort(0);
  const [indices, inverse] = [firsts.take(shown), blank.scatterAdd(shown, all).take(groups)];
  return [count, x.take(indices, axis), indices, inverse, blank.scatterAdd(inverse, 1)];
};

/** The low and high ends of boxes, along each of their two axes. */
function extentsOf(boxes: Tensor, isCentred: boolean): Tensor[][] {
  return [0, 1].map((axis) => {
    const [first, second] = [axis, axis + 2].map((at) => boxes.slice(null, null, at).unsqueeze(1));
    return isCentred
      ? [first.sub(second.div(2)), first.add(second.div(2))]
      : [first.minimum(second), first.maximum(second)];
  });
}

function overlapOf(some: Tensor[][], others: Tensor[][]): Tensor {
  const areaOf = (extents: Tensor[][]): Tensor =>
    extents.map(([low, high]) => high.sub(low).maximum(0)).reduce((x, y) => x.mul(y));
  const shared = areaOf(
    some.map(([low, high], axis) => [low.maximum(others[axis][0]), high.minimum(others[axis][1])]),
  );
  return shared.div(areaOf(some).add(areaOf(others)).sub(shared));
}

/** Each turn takes the best box that is left in every class of every picture. */
const nonMaxSuppression: Operator = (node) => {
  const [boxes, scores] = node.inputs(2);
  if (boxes.rank !== 3 || boxes.shape[2] !== 4 || scores.rank !== 3)
    node.fail(
      `it takes boxes [batch, n, 4] and scores [batch, classes, n], not ${formatType(boxes)} and ${formatType(scores)}.`,
    );
  const [most, overlap, least] = [2, 3, 4].map((at) =>
    node.optional(at)?.size === 0 ? undefined : node.optional(at)?.reshape([]),
  );
  const [, classes, length] = scores.shape;
  if (scores.size === 0) return [full([], 0, 'i32'), zeros([0, 3], 'i32')];
  const extents = extentsOf(boxes, node.flag('center_point_box'));
  const positions = iota(scores.shape, 2);
  const [, , picks] = whileLoop(
    ([turn, isLeft]: Tensor[]) => turn.lt(most ?? 0).and(isLeft.any()),
    ([turn, isLeft, picked]) => {
      const best = where(isLeft, scores, -Infinity).max(2, { keepDims: true });
      const pick = where(isLeft.and(scores.eq(best)), positions, length).min(2, { keepDims: true });
      const own = extents.map((ends) =>
        ends.map((end) => end.broadcastTo(scores.shape).takeAlong(pick, 2)),
      );
      const isGone = overlapOf(own, extents)
        .gt(overlap ?? 0)
        .or(positions.eq(pick));
      return [turn.add(1), isLeft.and(isGone.not()), picked.set(turn, pick.squeeze(2), 2)];
    },
    [
      full([], 0, 'i32'),
      least ? scores.gt(least) : scores.eq(scores),
      full(scores.shape, length, 'i32'),
    ],
  );
  const [count, places] = placesOf(flat(picks).lt(length));
  const row = places.floorDiv(length);
  return [count, stack([row.floorDiv(classes), row.mod(classes), flat(picks).take(places)], 1)];
};

export const selections: Operators = {
  'tracefuse.Leading': (node) => {
    const [axis, [count]] = [node.axis(), node.values(1)];
    demandAtMost(
      count,
      node.x.shape[axis],
      () => new OnnxError(`it cannot have ${count} results.`),
    );
    return crop(node.x, axis, 0, count);
  },

  'tracefuse.PaddedCompress': (node) => {
    const [[x, axis], mask] = [alongAxis(node), node.input(1)];
    const [count, places] = placesOf(mask.and(iota(mask.shape, 0).lt(x.shape[axis])));
    return [count, x.take(places, axis)];
  },

  'tracefuse.PaddedNonZero': (node) => {
    const { x } = node;
    const [count, places] = placesOf(flat(x).cast('bool'));
    const coordinates = stridesOf(x.shape).map((stride, axis) =>
      places.floorDiv(stride).mod(x.shape[axis]),
    );
    return [count, x.rank === 0 ? places.unsqueeze(0) : stack(coordinates)];
  },

  'tracefuse.PaddedNonMaxSuppression': nonMaxSuppression,
  'tracefuse.PaddedUnique': unique,
};
