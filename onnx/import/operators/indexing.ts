import { axesOf, omit, stridesOf } from '../../../ir/shapes.ts';
import { demandAtMost } from '../../../ir/sizes/demands.ts';
import { formatType, sameShape, type Shape, sizeOf } from '../../../ir/types.ts';
import { full, type Tensor, where, zeros } from '../../../tracer/index.ts';
import { emit } from '../../../tracer/internal.ts';
import { OnnxError } from '../../errors.ts';
import type { Call, Operators } from '../call.ts';
import { iota } from './making.ts';
import { crop } from './shapes.ts';

/** The row-major position of `coordinates` in `shape`, or one past the end if they lie outside. */
function positionsOf(coordinates: readonly Tensor[], shape: Shape): Tensor {
  const strides = stridesOf(shape);
  let position = full([], 0, 'i32');
  let inside = full([], 1, 'bool');
  coordinates.forEach((given, axis) => {
    const index = where(given.lt(0), given.add(shape[axis]), given);
    position = position.add(index.mul(strides[axis]));
    inside = inside.and(index.ge(0)).and(index.lt(shape[axis]));
  });
  return where(inside, position, sizeOf(shape));
}

/** The positions in the leading axes of `shape` that the last axis of `indices` spells out. */
function positionsOfTuples(
  node: Call,
  indices: Tensor,
  shape: Shape,
): { positions: Tensor; depth: number } {
  const depth = indices.shape.at(-1) ?? node.fail('its indices need an axis.');
  if (depth > shape.length)
    node.fail(`its indices have ${depth} coordinates for ${shape.length} axes.`);
  const picks = indices.shape.slice(0, -1);
  const coordinates = shape
    .slice(0, depth)
    .map((_, i) => crop(indices, picks.length, i, 1).reshape(picks));
  return { positions: positionsOf(coordinates, shape.slice(0, depth)).broadcastTo(picks), depth };
}

const combiners = {
  none: (_: Tensor, later: Tensor): Tensor => later,
  mul: (x: Tensor, y: Tensor): Tensor => (x.dtype === 'bool' ? x.and(y) : x.mul(y)),
  max: (x: Tensor, y: Tensor): Tensor => x.maximum(y),
  min: (x: Tensor, y: Tensor): Tensor => x.minimum(y),
};

/** Combines row `i` of `updates` into row `positions[i]` of the matrix `x`, in order. */
function scatterRows(node: Call, x: Tensor, positions: Tensor, updates: Tensor): Tensor {
  const reduction = node.choice('reduction', ['none', 'add', 'mul', 'max', 'min']);
  if (reduction === 'add' && x.dtype !== 'bool') return x.scatterAdd(positions, updates, 0);
  const combine = combiners[reduction === 'add' ? 'max' : reduction];

  // Sorted by target, the updates to one row form a run. Doubling steps gather each run in its last.
  const count = positions.size;
  const order = positions.argSort(0);
  const targets = positions.take(order, 0);
  const places = iota([count], 0);
  const isInRun = (others: Tensor): Tensor =>
    others.ge(0).and(others.lt(count)).and(targets.take(others, 0).eq(targets));
  let combined = updates.take(order, 0);
  for (let distance = 1; reduction !== 'none' && distance < count; distance *= 2) {
    const earlier = places.sub(distance);
    combined = where(
      isInRun(earlier).unsqueeze(1),
      combine(combined.take(earlier, 0), combined),
      combined,
    );
  }
  const ends = where(isInRun(places.add(1)), 0, places.add(1));
  const sources = zeros([x.shape[0]], 'i32').scatterAdd(targets, ends, 0).sub(1);
  return where(sources.ge(0).unsqueeze(1), combine(x, combined.take(sources, 0)), x);
}

/** Checks that `indices` has an element for some of those of `x`, but for the length of `axis`. */
function checkElementIndices(x: Tensor, indices: Tensor, axis: number): void {
  const fault = (): Error =>
    new OnnxError(`the indices ${formatType(indices)} do not fit in ${formatType(x)}.`);
  if (indices.rank !== x.rank) throw fault();
  for (const i of omit(axesOf(x.shape), [axis])) demandAtMost(indices.shape[i], x.shape[i], fault);
}

function checkUpdates(node: Call, updates: Tensor, shape: Shape): void {
  if (!sameShape(updates.shape, shape)) {
    node.fail(
      `the updates are ${formatType(updates)}, but must have the shape [${shape.join(',')}].`,
    );
  }
}

export const indexing: Operators = {
  Gather: (node) => {
    const [x, indices] = node.inputs(2);
    return x.take(indices, node.axis(0));
  },

  GatherElements: (node) => {
    const [x, indices] = node.inputs(2);
    const axis = node.axis(0);
    checkElementIndices(x, indices, axis);
    const reached = indices.shape.reduce(
      (y, length, i) => (i === axis ? y : crop(y, i, 0, length)),
      x,
    );
    return reached.takeAlong(indices, axis);
  },

  GatherND: (node) => {
    const [x, indices] = node.inputs(2);
    const batch = node.resolveAxis(node.number('batch_dims', 0));
    const own = x.shape.slice(batch);
    const { positions, depth } = positionsOfTuples(node, indices, own);
    const rows = x.reshape([
      ...x.shape.slice(0, batch),
      sizeOf(own.slice(0, depth)),
      ...own.slice(depth),
    ]);
    return emit('gather', [rows, positions], (b, operands) =>
      b.op('gather', operands, { axis: batch, batch }),
    );
  },

  ReverseSequence: (node) => {
    const [x, lengths] = node.inputs(2);
    const [time, batch] = [node.number('time_axis', 0), node.number('batch_axis', 1)];
    const steps = iota(x.shape, time);
    const ends = lengths.reshape(x.shape.map((length, axis) => (axis === batch ? length : 1)));
    return x.takeAlong(where(steps.lt(ends), ends.sub(1).sub(steps), steps), time);
  },

  Scatter: (node) => node.like('ScatterElements', node.inputs(3)),

  ScatterElements: (node) => {
    const [x, indices, updates] = node.inputs(3);
    const axis = node.axis(0);
    checkElementIndices(x, indices, axis);
    checkUpdates(node, updates, indices.shape);
    const coordinates = x.shape.map((_, i) => (i === axis ? indices : iota(indices.shape, i)));
    const positions = positionsOf(coordinates, x.shape).reshape([indices.size]);
    return scatterRows(
      node,
      x.reshape([x.size, 1]),
      positions,
      updates.reshape([indices.size, 1]),
    ).reshape(x.shape);
  },

  ScatterND: (node) => {
    const [x, indices, updates] = node.inputs(3);
    const { positions, depth } = positionsOfTuples(node, indices, x.shape);
    checkUpdates(node, updates, [...positions.shape, ...x.shape.slice(depth)]);
    const [rows, width] = [sizeOf(x.shape.slice(0, depth)), sizeOf(x.shape.slice(depth))];
    const flat = updates.reshape([positions.size, width]);
    return scatterRows(
      node,
      x.reshape([rows, width]),
      positions.reshape([positions.size]),
      flat,
    ).reshape(x.shape);
  },
};
