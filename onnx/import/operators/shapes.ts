import { axesOf, broadcastShapes, omit, range } from '../../../ir/shapes.ts';
import { sizeOf } from '../../../ir/types.ts';
import { flatten } from '../../../nn/functional/linear.ts';
import { pixelShuffle } from '../../../nn/functional/resample.ts';
import { concat, ones, where, zeros, type Tensor } from '../../../tracer/index.ts';
import { emit } from '../../../tracer/internal.ts';
import type { Call, Operator, Operators } from '../call.ts';
import { iota } from './making.ts';

/** Takes `length` elements of one axis. */
export function crop(x: Tensor, axis: number, start: number, length: number, step = 1): Tensor {
  return emit('slice', [x], (b, [value]) =>
    b.sliceAxis(value, axis, length === 0 ? 0 : start, length, step),
  );
}

function clamp(value: number, low: number, high: number): number {
  return Math.min(Math.max(value, low), high);
}

const slice: Operator = (node) => {
  const starts = node.values(1);
  const ends = node.ofLength(starts.length, 'ends', node.values(2));
  const axes = node.ofLength(starts.length, 'axes', node.optionalValues(3) ?? axesOf(starts));
  const steps = node.ofLength(
    starts.length,
    'steps',
    node.optionalValues(4) ?? starts.map(() => 1),
  );
  return node.resolveAxes(axes).reduce((x, axis, i) => {
    const [length, step] = [x.shape[axis], steps[i]];
    if (step === 0) node.fail('a step is 0.');
    const [from, to] = [starts[i], ends[i]].map((index) => (index < 0 ? index + length : index));
    const start = clamp(from, 0, step > 0 ? length : length - 1);
    const end = step > 0 ? clamp(to, 0, length) : clamp(to, -1, length - 1);
    const count = Math.max(Math.ceil((end - start) / step), 0);
    return crop(x, axis, start, count, count > 1 || Math.abs(step) <= length ? step : 1);
  }, node.x);
};

const split: Operator = (node) => {
  const { x, outputCount } = node;
  const axis = node.axis(0);
  const length = x.shape[axis];
  const share = Math.ceil(length / outputCount);
  const given = node.list('split', 1);
  const sizes = given?.length
    ? given
    : range(0, outputCount).map((i) => clamp(length - i * share, 0, share));
  if (sizes.some((size) => size < 0) || sizes.reduce((sum, size) => sum + size, 0) !== length) {
    node.fail(`the parts [${sizes.join(',')}] do not add up to the axis's length, ${length}.`);
  }
  let end = 0;
  return node
    .ofLength(outputCount, 'split', sizes)
    .map((size) => crop(x, axis, (end += size) - size, size));
};

const pad: Operator = (node) => {
  const mode = node.choice('mode', ['constant', 'reflect', 'edge', 'wrap']);
  const axes = node.resolveAxes(node.optionalValues(3) ?? axesOf(node.x.shape));
  const pads = node.ofLength(2 * axes.length, 'pads', node.values(1));
  const sides = axesOf(node.x.shape).map((axis) => {
    const at = axes.indexOf(axis);
    return at < 0 ? [0, 0] : [pads[at], pads[at + axes.length]];
  });
  // A negative amount removes elements, and the other modes then extend what is left.
  const trim = (x: Tensor): Tensor =>
    sides.reduce((y, amounts, axis) => {
      const [before, after] = amounts.map((amount) => Math.max(-amount, 0));
      if (before + after > y.shape[axis]) node.fail(`it removes more than all of axis ${axis}.`);
      return crop(y, axis, before, y.shape[axis] - before - after);
    }, x);
  const added = sides.map(([before, after]): [number, number] => [
    Math.max(before, 0),
    Math.max(after, 0),
  ]);
  if (mode !== 'constant') return trim(node.x).pad(added, { mode });

  const given = node.optional(2);
  const fill = given?.size ? given : undefined;
  const known = fill ? node.context.known(fill) : [0];
  if (known) return trim(node.x.pad(added, { value: known[0] }));
  return trim(where(ones(node.x.shape, 'bool').pad(added), node.x.pad(added), fill!.reshape([])));
};

function blocksOf(node: Call): {
  size: number;
  batch: number;
  channels: number;
  height: number;
  width: number;
} {
  const [batch, channels, height, width] = node.ofLength(4, "input's shape", node.x.shape);
  return { size: node.number('blocksize'), batch, channels, height, width };
}

export const shapes: Operators = {
  Concat: (node) => concat(node.inputs(), node.axis()),
  Pad: pad,
  Slice: slice,
  Split: split,
  Transpose: (node) => node.x.transpose(node.numbers('perm') ?? axesOf(node.x.shape).reverse()),

  Reshape: (node) => {
    const { x } = node;
    const copies = !node.flag('allowzero');
    return x.reshape(
      node.values(1).map((length, axis) => (length === 0 && copies ? x.shape[axis] : length)),
    );
  },

  Flatten: (node) => {
    const { x } = node;
    const given = node.number('axis', 1);
    const axis = given === x.rank ? given : node.resolveAxis(given);
    return axis === 1
      ? flatten(x)
      : x.reshape([sizeOf(x.shape.slice(0, axis)), sizeOf(x.shape.slice(axis))]);
  },

  Squeeze: (node) => {
    const { x } = node;
    const given = node.list('axes', 1);
    const axes = given?.length
      ? node.resolveAxes(given)
      : axesOf(x.shape).filter((axis) => x.shape[axis] === 1);
    if (axes.some((axis) => x.shape[axis] !== 1)) {
      node.fail(`the axes [${axes.join(',')}] of [${x.shape.join(',')}] must have length 1.`);
    }
    return x.reshape(omit(x.shape, axes));
  },

  Unsqueeze: (node) => {
    const given = node.list('axes', 1) ?? node.missing('axes');
    const axes = node.resolveAxes(given, node.x.rank + given.length).sort((a, b) => a - b);
    return node.x.reshape(axes.reduce((shape, axis) => shape.toSpliced(axis, 0, 1), node.x.shape));
  },

  Expand: (node) => {
    const { x } = node;
    const given = node.values(1);
    const shape = broadcastShapes([x.shape, given]);
    return shape
      ? x.broadcastTo(shape)
      : node.fail(`[${x.shape.join(',')}] and [${given.join(',')}] do not broadcast.`);
  },

  Tile: (node) => node.x.tile(node.ofLength(node.x.rank, 'repeats', node.values(1))),

  Trilu: (node) => {
    const { x } = node;
    if (x.rank < 2) node.fail('its input needs two axes or more.');
    const matrix = x.shape.slice(-2);
    const diagonal = iota(matrix, 1).sub(iota(matrix, 0));
    const k = node.optional(1)?.reshape([]) ?? 0;
    return where(node.flag('upper', true) ? diagonal.ge(k) : diagonal.le(k), x, zeros([], x.dtype));
  },

  DepthToSpace: (node) => {
    const { size, batch, channels, height, width } = blocksOf(node);
    if (node.choice('mode', ['DCR', 'CRD']) === 'CRD') return pixelShuffle(node.x, size);
    const depth = channels / size ** 2;
    const blocks = node.x.reshape([batch, size, size, depth, height, width]);
    return blocks
      .transpose([0, 3, 4, 1, 5, 2])
      .reshape([batch, depth, height * size, width * size]);
  },

  SpaceToDepth: (node) => {
    const { size, batch, channels, height, width } = blocksOf(node);
    const [rows, columns] = [height / size, width / size];
    const blocks = node.x.reshape([batch, channels, rows, size, columns, size]);
    return blocks
      .transpose([0, 3, 5, 1, 2, 4])
      .reshape([batch, channels * size ** 2, rows, columns]);
  },
};
