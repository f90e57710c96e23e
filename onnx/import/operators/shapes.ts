import { axesOf, broadcastShapes, omit, range } from '../../../ir/shapes.ts';
import { minus, plus, times, total } from '../../../ir/sizes/arithmetic.ts';
import { demandAtMost, demandEqual } from '../../../ir/sizes/demands.ts';
import { alwaysDiffer } from '../../../ir/sizes/order.ts';
import { isFixed, type Size } from '../../../ir/sizes/polynomial.ts';
import { ceilDiv, floorDiv, fromEitherEnd, greater, lesser } from '../../../ir/sizes/rounding.ts';
import { formatType, isFixedShape, maxElements, sizeOf } from '../../../ir/types.ts';
import { flatten } from '../../../nn/functional/linear.ts';
import { pixelShuffle } from '../../../nn/functional/resample.ts';
import { concat, ones, type Tensor, where, zeros } from '../../../tracer/index.ts';
import { emit } from '../../../tracer/internal.ts';
import { OnnxError } from '../../errors.ts';
import type { Call, Operator, Operators } from '../call.ts';
import { iota } from './making.ts';

/** Takes `length` elements of one axis. */
export function crop(x: Tensor, axis: number, start: number, length: number, step = 1): Tensor {
  return emit('slice', [x], (b, [value]) =>
    b.sliceAxis(value, axis, length === 0 ? 0 : start, length, step),
  );
}

/** Lengthens one axis at its end. */
export function paddedTo(x: Tensor, axis: number, length: number, value = 0): Tensor {
  return x.pad(
    x.shape.map((own, i) => [0, i === axis ? minus(length, own) : 0]),
    { value },
  );
}

function clamp(value: number, low: number, high: number): number {
  return lesser(greater(value, low), high);
}

/** Exporters write an open end as the greatest or least int64, which is past any axis. */
function boundOf(index: Size, length: Size): Size {
  if (isFixed(index) && Math.abs(index) >= maxElements) return index > 0 ? length : -1;
  return fromEitherEnd(index, length);
}

const slice: Operator = (node) => {
  const starts = node.numbers('starts') ?? node.values(1);
  const ends = node.ofLength(starts.length, 'ends', node.numbers('ends') ?? node.values(2));
  const axes = node.ofLength(starts.length, 'axes', node.list('axes', 3) ?? axesOf(starts));
  const steps = node.ofLength(
    starts.length,
    'steps',
    node.optionalValues(4) ?? starts.map(() => 1),
  );
  return node.resolveAxes(axes).reduce((x, axis, i) => {
    const [length, step] = [x.shape[axis], steps[i]];
    if (step === 0) node.fail('a step is 0.');
    const [from, to] = [starts[i], ends[i]].map((index) => boundOf(index, length));
    const last = step > 0 ? length : minus(length, 1);
    const [start, end] = [clamp(from, 0, last), clamp(to, step > 0 ? 0 : -1, last)];
    const count = greater(
      ceilDiv(step > 0 ? minus(end, start) : minus(start, end), Math.abs(step)),
      0,
    );
    const keepsStep = !isFixedShape([count, length]) || count > 1 || Math.abs(step) <= length;
    return crop(x, axis, start, count, keepsStep ? step : 1);
  }, node.x);
};

const split: Operator = (node) => {
  const { x, outputCount } = node;
  const axis = node.axis(0);
  const length = x.shape[axis];
  const share = ceilDiv(length, outputCount);
  const given = node.list('split', 1);
  const sizes = given?.length
    ? given
    : range(0, outputCount).map((i) => clamp(minus(length, times(i, share)), 0, share));
  return partsOf(x, axis, node.ofLength(outputCount, 'split', sizes));
};

export function partsOf(x: Tensor, axis: number, sizes: readonly Size[]): Tensor[] {
  const length = x.shape[axis];
  const fault = (): Error =>
    new OnnxError(`the parts [${sizes.join(',')}] do not add up to the axis's length, ${length}.`);
  for (const size of sizes) demandAtMost(0, size, fault);
  demandEqual(total(sizes), length, fault);
  return sizes.map((size, i) => crop(x, axis, total(sizes.slice(0, i)), size));
}

const pad: Operator = (node) => {
  const mode = node.choice('mode', ['constant', 'reflect', 'edge', 'wrap']);
  const axes = node.resolveAxes(node.optionalValues(3) ?? axesOf(node.x.shape));
  const pads = node.ofLength(2 * axes.length, 'pads', node.numbers('pads') ?? node.values(1));
  const sides = axesOf(node.x.shape).map((axis) => {
    const at = axes.indexOf(axis);
    return at < 0 ? [0, 0] : [pads[at], pads[at + axes.length]];
  });
  // A negative amount removes elements, and the other modes then extend what is left.
  const trim = (x: Tensor): Tensor =>
    sides.reduce((y, amounts, axis) => {
      const [before, after] = amounts.map((amount) => greater(minus(0, amount), 0));
      const left = minus(y.shape[axis], plus(before, after));
      demandAtMost(0, left, () => new OnnxError(`it removes more than all of axis ${axis}.`));
      return crop(y, axis, before, left);
    }, x);
  const added = sides.map(([before, after]): [number, number] => [
    greater(before, 0),
    greater(after, 0),
  ]);
  if (mode !== 'constant') return trim(node.x).pad(added, { mode });

  const given = node.optional(2);
  const fill = given?.size ? given : undefined;
  const known = fill ? node.context.known(fill) : [node.number('value', 0)];
  if (known && isFixed(known[0])) return trim(node.x.pad(added, { value: known[0] }));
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
    const lengthAt = (length: Size, axis: number): Size => {
      if (!copies || length === x.shape[axis]) return length;
      if (!isFixed(length))
        demandAtMost(
          1,
          length,
          () => new OnnxError(`${length} must not be 0, which means another length.`),
        );
      return length === 0 ? x.shape[axis] : length;
    };
    return x.reshape(node.values(1).map(lengthAt));
  },

  CenterCropPad: (node) => {
    const axes = node.resolveAxes(node.numbers('axes') ?? axesOf(node.x.shape));
    return node.ofLength(axes.length, 'shape', node.values(1)).reduce((x, length, i) => {
      const [over, under] = [minus(x.shape[axes[i]], length), minus(length, x.shape[axes[i]])].map(
        (amount) => greater(amount, 0),
      );
      const sides = [floorDiv(under, 2), ceilDiv(under, 2)];
      return crop(
        x.pad(x.shape.map((_, axis) => (axis === axes[i] ? sides : [0, 0]))),
        axes[i],
        floorDiv(over, 2),
        length,
      );
    }, node.x);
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
    if (!given?.length && x.shape.some((length) => length !== 1 && !alwaysDiffer(length, 1))) {
      node.fail(
        `it names no axes, so the rank of its result depends on the lengths of ${formatType(x)}.`,
      );
    }
    const fault = (): Error =>
      new OnnxError(`the axes [${axes.join(',')}] of [${x.shape.join(',')}] must have length 1.`);
    for (const axis of axes) demandEqual(x.shape[axis], 1, fault);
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
      .reshape([batch, depth, times(height, size), times(width, size)]);
  },

  SpaceToDepth: (node) => {
    const { size, batch, channels, height, width } = blocksOf(node);
    const [rows, columns] = [floorDiv(height, size), floorDiv(width, size)];
    const blocks = node.x.reshape([batch, channels, rows, size, columns, size]);
    return blocks
      .transpose([0, 3, 5, 1, 2, 4])
      .reshape([batch, channels * size ** 2, rows, columns]);
  },
};
