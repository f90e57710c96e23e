import { isNarrow, roundTo, type HostArray } from '../dtypes.ts';
import type { NodeOf } from '../graph.ts';
import type { Padding, SlidingAttrs } from '../ops.ts';
import { pick, stridesOf } from '../shapes.ts';
import { sizeOf, type Shape, type TensorType } from '../types.ts';
import { dot, offsets, readAt, tabulate, writeBox, zeros, type Evaluators } from './arrays.ts';

/** Where each element of the windows, whose shape is `windowed`, lies in an array of `shape`. */
export function windowOffsets(shape: Shape, windowed: Shape, attrs: SlidingAttrs): Int32Array {
  const { axes, stride, dilation } = attrs;
  const strides = stridesOf(shape);
  const between = strides.map((step, axis) => step * (stride[axes.indexOf(axis)] ?? 1));
  const within = axes.map((axis, i) => strides[axis] * dilation[i]);
  return offsets(windowed, [...between, ...within]);
}

export function padded(
  x: HostArray,
  type: TensorType,
  pad: Padding,
  value: number,
): { data: HostArray; shape: Shape } {
  const shape = pad.map(([before, after], axis) => before + type.shape[axis] + after);
  const data = zeros({ dtype: type.dtype, shape }).fill(roundTo(type.dtype, value));
  const corner = pad.map(([before]) => before);
  writeBox(data, shape, corner, x, type.shape);
  return { data, shape };
}

/** Where each gathered element lies in x, or -1 where its index is out of range. */
function gatherOffsets(
  indices: HostArray,
  node: NodeOf<'gather' | 'scatterAdd' | 'scatter'>,
): Int32Array {
  const { axis, batch } = node.attrs;
  const { shape } = node.inputs[0];
  const length = shape[axis];
  const [rows, outer] = [sizeOf(shape.slice(0, axis)), sizeOf(shape.slice(batch, axis))];
  const inner = sizeOf(shape.slice(axis + 1));
  const picks = sizeOf(node.inputs[1].shape.slice(batch));
  const result = new Int32Array(rows * picks * inner);
  for (let row = 0, at = 0; row < rows; row++) {
    for (let p = 0; p < picks; p++) {
      const given = indices[Math.floor(row / outer) * picks + p];
      const index = given < 0 ? given + length : given;
      const inRange = index >= 0 && index < length;
      for (let i = 0; i < inner; i++) {
        result[at++] = inRange ? (row * length + index) * inner + i : -1;
      }
    }
  }
  return result;
}

type SourceOp = 'constant' | 'full' | 'iota' | 'size';
type ShapeOp = 'reshape' | 'transpose' | 'broadcast' | 'slice' | 'pad' | 'concat';

export const movementEvaluators: Evaluators<
  SourceOp | ShapeOp | 'windows' | 'fold' | 'gather' | 'scatterAdd' | 'scatter' | 'setRow'
> = {
  constant: (_, { attrs }) =>
    isNarrow(attrs.dtype) ? tabulate(attrs, (i) => attrs.data[i]) : attrs.data,
  full: (_, { attrs }) => zeros(attrs).fill(roundTo(attrs.dtype, attrs.value)),
  iota: (_, { attrs: { shape, axis } }) =>
    offsets(
      shape,
      shape.map((_, i) => (i === axis ? 1 : 0)),
    ),
  size: (_, { attrs }) => Int32Array.of(attrs.value),
  reshape: ([x]) => x,
  transpose([x], { inputs, outputs: [out], attrs }) {
    return readAt(x, offsets(out.shape, pick(stridesOf(inputs[0].shape), attrs.perm)), out);
  },
  broadcast([x], { inputs, outputs: [out], attrs }) {
    const strides = stridesOf(inputs[0].shape);
    const steps = out.shape.map((_, axis) => strides[attrs.axes.indexOf(axis)] ?? 0);
    return readAt(x, offsets(out.shape, steps), out);
  },
  slice([x], { inputs, outputs: [out], attrs }) {
    const strides = stridesOf(inputs[0].shape);
    const steps = strides.map((stride, axis) => stride * attrs.step[axis]);
    return readAt(x, offsets(out.shape, steps, dot(attrs.start, strides)), out);
  },
  pad: ([x], { inputs, attrs }) => padded(x, inputs[0], attrs.pad, attrs.value).data,
  concat(parts, { inputs, outputs: [out], attrs: { axis } }) {
    const result = zeros(out);
    const corner = out.shape.map(() => 0);
    parts.forEach((part, i) => {
      writeBox(result, out.shape, corner, part, inputs[i].shape);
      corner[axis] += inputs[i].shape[axis];
    });
    return result;
  },
  windows([x], { inputs, outputs: [out], attrs }) {
    return readAt(x, windowOffsets(inputs[0].shape, out.shape, attrs), out);
  },
  fold([x], { inputs, outputs: [out], attrs }) {
    const sums = new Float64Array(sizeOf(out.shape));
    windowOffsets(out.shape, inputs[0].shape, attrs).forEach((at, i) => (sums[at] += x[i]));
    return tabulate(out, (i) => sums[i]);
  },
  gather([x, indices], node) {
    const positions = gatherOffsets(indices, node);
    return tabulate(node.outputs[0], (i) => (positions[i] < 0 ? 0 : x[positions[i]]));
  },
  scatterAdd([x, indices, updates], node) {
    const [out] = node.outputs;
    // Integers wrap in their own array, where a long sum of them could outgrow an f64.
    const sums = x instanceof Float32Array ? new Float64Array(x) : x.slice();
    gatherOffsets(indices, node).forEach((at, i) => {
      if (at >= 0) sums[at] += updates[i];
    });
    return tabulate(out, (i) => sums[i]);
  },
  scatter([x, indices, updates], node) {
    const result = x.slice();
    gatherOffsets(indices, node).forEach((at, i) => {
      if (at >= 0) result[at] = updates[i];
    });
    return result;
  },
  setRow([x, [index], row]) {
    const result = x.slice();
    result.set(row, index * row.length);
    return result;
  },
};
