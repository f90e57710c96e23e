import { isFloat, type DType, type HostArray } from '../dtypes.ts';
import type { NodeOf } from '../graph.ts';
import type { ConvAttrs } from '../ops.ts';
import { range, stridesOf } from '../shapes.ts';
import { sizeOf, type Shape } from '../types.ts';
import { tabulate, type Evaluators } from './arrays.ts';

type MultiplyAdd = (total: number, x: number, y: number) => number;

const floatMultiplyAdd: MultiplyAdd = (total, x, y) => total + x * y;
const integerMultiplyAdd: MultiplyAdd = (total, x, y) => (total + Math.imul(x, y)) | 0;

function multiplyAddFor(dtype: DType): MultiplyAdd {
  return isFloat(dtype) ? floatMultiplyAdd : integerMultiplyAdd;
}

function contract(
  [x, y]: readonly HostArray[],
  { inputs, outputs: [out] }: NodeOf<'matmul' | 'contract'>,
  batchAxes: number,
): HostArray {
  const multiplyAdd = multiplyAddFor(out.dtype);
  const rows = sizeOf(out.shape.slice(batchAxes, -1));
  const allRows = sizeOf(out.shape.slice(0, -1));
  const depth = sizeOf(inputs[1].shape.slice(batchAxes, -1));
  const columns = out.shape[out.shape.length - 1];
  const sums = new Float64Array(allRows * columns);
  for (let row = 0; row < allRows; row++) {
    const to = row * columns;
    for (let k = 0; k < depth; k++) {
      const left = x[row * depth + k];
      const from = (Math.floor(row / rows) * depth + k) * columns;
      for (let j = 0; j < columns; j++) sums[to + j] = multiplyAdd(sums[to + j], left, y[from + j]);
    }
  }
  return tabulate(out, (i) => sums[i]);
}

function mix([x]: readonly HostArray[], { inputs, outputs, attrs }: NodeOf<'mix'>): HostArray {
  const strides = stridesOf(inputs[0].shape);
  const mixed = attrs.matrices.reduce<ArrayLike<number>>((before, matrix, i) => {
    const [stride, rows, length] = [strides[attrs.axes[i]], matrix.length, matrix[0].length];
    return Float64Array.from({ length: (before.length / length) * rows }, (_, at) => {
      const line = Math.floor(at / stride);
      const first = Math.floor(line / rows) * length * stride + (at % stride);
      const add = (sum: number, by: number, j: number): number =>
        by === 0 ? sum : sum + by * before[first + j * stride];
      return matrix[line % rows].reduce(add, 0);
    });
  }, x);
  return tabulate(outputs[0], (i) => mixed[i]);
}

/** The pixels of x and of y that one kernel position joins, pair by pair. */
interface Tap {
  readonly xPixels: Int32Array;
  readonly yPixels: Int32Array;
}

function tapsOf(xSize: Shape, kernel: Shape, ySize: Shape, attrs: ConvAttrs): Tap[] {
  const kernelStrides = stridesOf(kernel);
  return range(0, sizeOf(kernel)).map((tap) => {
    let [xPixels, yPixels] = [[0], [0]];
    kernel.forEach((length, axis) => {
      const within = Math.floor(tap / kernelStrides[axis]) % length;
      const source = (i: number): number =>
        i * attrs.stride[axis] + within * attrs.dilation[axis] - attrs.pad[axis][0];
      const inside = range(0, ySize[axis]).filter((i) => source(i) >= 0 && source(i) < xSize[axis]);
      xPixels = xPixels.flatMap((at) => inside.map((i) => at * xSize[axis] + source(i)));
      yPixels = yPixels.flatMap((at) => inside.map((i) => at * ySize[axis] + i));
    });
    return { xPixels: Int32Array.from(xPixels), yPixels: Int32Array.from(yPixels) };
  });
}

/** Visits the terms of `y = conv(x, w)`: for each image and weight, two planes and a tap. */
function forEachTap(
  [xShape, wShape, yShape]: readonly Shape[],
  attrs: ConvAttrs,
  visit: (xPlane: number, weight: number, yPlane: number, tap: Tap) => void,
): void {
  const [images, inputs, ...xSize] = xShape;
  const [outputs, inputsPerGroup, ...kernel] = wShape;
  const ySize = yShape.slice(2);
  const taps = tapsOf(xSize, kernel, ySize, attrs);
  const [xArea, yArea] = [sizeOf(xSize), sizeOf(ySize)];
  for (let image = 0; image < images; image++) {
    for (let output = 0, weight = 0; output < outputs; output++) {
      const group = Math.floor(output / (outputs / attrs.groups));
      const yPlane = (image * outputs + output) * yArea;
      for (let input = 0; input < inputsPerGroup; input++) {
        const xPlane = (image * inputs + group * inputsPerGroup + input) * xArea;
        for (const tap of taps) visit(xPlane, weight++, yPlane, tap);
      }
    }
  }
}

export const productEvaluators: Evaluators<
  'matmul' | 'contract' | 'mix' | 'conv' | 'convTranspose' | 'convWeightGrad'
> = {
  matmul: (args, node) => contract(args, node, node.outputs[0].shape.length - 2),
  contract: (args, node) => contract(args, node, node.attrs.batch),
  mix,
  conv([x, w], { inputs, outputs: [out], attrs }) {
    const multiplyAdd = multiplyAddFor(out.dtype);
    const y = new Float64Array(sizeOf(out.shape));
    const shapes = [inputs[0].shape, inputs[1].shape, out.shape];
    forEachTap(shapes, attrs, (xPlane, weight, yPlane, { xPixels, yPixels }) => {
      for (let i = 0; i < xPixels.length; i++) {
        const to = yPlane + yPixels[i];
        y[to] = multiplyAdd(y[to], x[xPlane + xPixels[i]], w[weight]);
      }
    });
    return tabulate(out, (i) => y[i]);
  },
  convTranspose([y, w], { inputs, outputs: [out], attrs }) {
    const multiplyAdd = multiplyAddFor(out.dtype);
    const x = new Float64Array(sizeOf(out.shape));
    const shapes = [out.shape, inputs[1].shape, inputs[0].shape];
    forEachTap(shapes, attrs, (xPlane, weight, yPlane, { xPixels, yPixels }) => {
      for (let i = 0; i < xPixels.length; i++) {
        const to = xPlane + xPixels[i];
        x[to] = multiplyAdd(x[to], y[yPlane + yPixels[i]], w[weight]);
      }
    });
    return tabulate(out, (i) => x[i]);
  },
  convWeightGrad([x, y], { inputs, outputs: [out], attrs }) {
    const multiplyAdd = multiplyAddFor(out.dtype);
    const w = new Float64Array(sizeOf(out.shape));
    const shapes = [inputs[0].shape, out.shape, inputs[1].shape];
    forEachTap(shapes, attrs, (xPlane, weight, yPlane, { xPixels, yPixels }) => {
      for (let i = 0; i < xPixels.length; i++) {
        w[weight] = multiplyAdd(w[weight], x[xPlane + xPixels[i]], y[yPlane + yPixels[i]]);
      }
    });
    return tabulate(out, (i) => w[i]);
  },
};
