import { numbers } from '../dtypes.ts';
import { ShapeError } from '../errors.ts';
import type { ConvAttrs, Padding, SlidingAttrs } from '../ops.ts';
import { range, windowCount, windowSpan } from '../shapes.ts';
import { divides, times, total } from '../sizes/arithmetic.ts';
import { demandAtMost } from '../sizes/demands.ts';
import { floorDiv } from '../sizes/rounding.ts';
import { formatType, type Shape, type TensorType } from '../types.ts';
import {
  checkAxes,
  checkCount,
  checkCounts,
  checkDType,
  checkPadding,
  checkRank,
  checkSameDType,
  checkShapeIs,
  formatList,
  type TypeRules,
} from './checks.ts';

/** The shape of `x`, with each of `axes` counting the places where the window fits. */
function positions(x: TensorType, attrs: SlidingAttrs, window: Shape, pad?: Padding): number[] {
  const { axes, stride, dilation } = attrs;
  checkAxes(x, axes);
  checkCounts('the window', window, axes.length, 1);
  checkCounts('stride', stride, axes.length, 1);
  checkCounts('dilation', dilation, axes.length, 1);
  if (pad) checkPadding(pad, axes.length);
  const shape = [...x.shape];
  axes.forEach((axis, i) => {
    const length = total([x.shape[axis], ...(pad?.[i] ?? [])]);
    const span = windowSpan(window[i], dilation[i]);
    demandAtMost(
      span,
      length,
      () =>
        new ShapeError(
          `a ${formatList(window)} window spans ${span} along axis ` +
            `${axis}, but ${formatType(x)} has only ${length} there, padding included. ` +
            'Use more padding, a smaller window or a larger input.',
        ),
    );
    shape[axis] = windowCount(length, window[i], stride[i], dilation[i]);
  });
  return shape;
}

function convolved(x: TensorType, weight: TensorType, attrs: ConvAttrs): Shape {
  const { groups } = attrs;
  if (x.shape.length !== weight.shape.length) {
    throw new ShapeError(
      `input ${formatType(x)} and weight ${formatType(weight)} must have as many axes: ` +
        '[N, in, ...spatial] and [out, in / groups, ...kernel].',
    );
  }
  const [outputs, inputsPerGroup, ...kernel] = weight.shape;
  if (x.shape[1] !== times(inputsPerGroup, groups)) {
    throw new ShapeError(
      `input ${formatType(x)} has ${x.shape[1]} channels, but weight ${formatType(weight)} takes ` +
        `${times(inputsPerGroup, groups)}${groups !== 1 ? ` in ${groups} groups` : ''}. ` +
        'Inputs are [N, channels, ...spatial].',
    );
  }
  checkGroups(weight, outputs, groups);
  const axes = range(2, x.shape.length);
  return positions(x, { ...attrs, axes }, kernel, attrs.pad).with(1, outputs);
}

function checkGroups(x: TensorType, channels: number, groups: number): void {
  if (divides(groups, channels)) return;
  throw new ShapeError(
    `the ${channels} channels of ${formatType(x)} do not divide into ${groups} groups.`,
  );
}

function checkConvOperands(x: TensorType, y: TensorType, { groups }: ConvAttrs): void {
  checkDType(x, numbers);
  checkSameDType(x, y);
  checkRank(x, 3, '[N, channels, ...spatial]');
  checkRank(y, 3, 'two channel axes and a kernel');
  checkCount('groups', groups, 1);
}

export const slidingRules: TypeRules<
  'windows' | 'fold' | 'maxPool' | 'conv' | 'convTranspose' | 'convWeightGrad'
> = {
  windows: {
    operands: 1,
    infer: ([x], attrs) => ({
      dtype: x.dtype,
      shape: [...positions(x, attrs, attrs.window), ...attrs.window],
    }),
  },
  fold: {
    operands: 1,
    infer([x], attrs) {
      const { axes, size } = attrs;
      checkDType(x, numbers);
      checkRank(x, 2 * axes.length, 'positions and their windows');
      checkCounts('size', size, axes.length, 0);
      const rank = x.shape.length - axes.length;
      const window = x.shape.slice(rank);
      const shape = x.shape
        .slice(0, rank)
        .map((length, axis) => size[axes.indexOf(axis)] ?? length);
      const result = { dtype: x.dtype, shape };
      checkShapeIs(x, [...positions(result, attrs, window), ...window], 'the windows');
      return result;
    },
  },
  maxPool: {
    operands: 1,
    infer([x], attrs) {
      checkDType(x, numbers);
      return { dtype: x.dtype, shape: positions(x, attrs, attrs.window, attrs.pad) };
    },
  },
  conv: {
    operands: 2,
    infer([x, weight], attrs) {
      checkConvOperands(x, weight, attrs);
      return { dtype: x.dtype, shape: convolved(x, weight, attrs) };
    },
  },
  convTranspose: {
    operands: 2,
    infer([y, weight], attrs) {
      checkConvOperands(y, weight, attrs);
      if (y.shape.length !== weight.shape.length || y.shape[1] !== weight.shape[0]) {
        throw new ShapeError(
          `input ${formatType(y)} does not fit weight ${formatType(weight)}. ` +
            'They must be [N, in, ...spatial] and [in, out / groups, ...kernel].',
        );
      }
      checkCounts('the output size', attrs.size, y.shape.length - 2, 0);
      const shape = [y.shape[0], times(weight.shape[1], attrs.groups), ...attrs.size];
      const x = { dtype: y.dtype, shape };
      checkShapeIs(y, convolved(x, weight, attrs), `the input that gives ${formatType(x)}`);
      return x;
    },
  },
  convWeightGrad: {
    operands: 2,
    infer([x, y], attrs) {
      checkConvOperands(x, y, attrs);
      checkGroups(x, x.shape[1], attrs.groups);
      const shape = [y.shape[1], floorDiv(x.shape[1], attrs.groups), ...attrs.size];
      const weight = { dtype: x.dtype, shape };
      checkShapeIs(y, convolved(x, weight, attrs), 'the cotangent');
      return weight;
    },
  },
};
