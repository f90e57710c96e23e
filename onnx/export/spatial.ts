import { buildGraph } from '../../ir/builder.ts';
import type { Padding } from '../../ir/ops.ts';
import { axesOf, isIdentity, omit, range, windowSpan } from '../../ir/shapes.ts';
import { minus, plus, times } from '../../ir/sizes/arithmetic.ts';
import { reduceIdentity } from '../../ir/tiling.ts';
import { isFixedShape, type Shape } from '../../ir/types.ts';
import type { Wire } from './body.ts';
import { holdsFloats } from './elementwise.ts';
import { type Rule, scalar, type Writer } from './writer.ts';

/** ONNX lists the padding before every axis, then the padding after. */
export function padsOf(pad: Padding): number[] {
  return [...pad.map(([before]) => before), ...pad.map(([, after]) => after)];
}

/** ONNX Runtime's pools take 1 to 3 axes, and less padding than their window. */
export function poolFits(window: Shape, stride: Shape, pad: Padding): boolean {
  if (!isFixedShape([...window, ...stride, ...pad.flat()])) return false;
  const padFits = pad.every((sides, i) => Math.max(...sides) < window[i]);
  return padFits && window.length >= 1 && window.length <= 3;
}

export const maxPool: Rule<'maxPool'> = (w, [x], { attrs, inputs }) => {
  const { axes, window, stride, dilation, pad } = attrs;
  const rank = inputs[0].shape.length;
  const isSpatial = rank === axes.length + 2 && isIdentity([0, 1, ...axes]);
  if (isSpatial && holdsFloats(x) && poolFits(window, stride, pad)) {
    const attributes = {
      kernel_shape: window,
      strides: stride,
      pads: padsOf(pad),
      dilations: dilation,
    };
    return w.op('MaxPool', [x], attributes);
  }
  const overWindows = buildGraph(inputs, (b, [operand]) => {
    const padded = b.pad(operand, axes, pad, reduceIdentity('max', operand.dtype));
    const windows = b.op('windows', [padded], { axes, stride, dilation, window });
    return [b.reduce('max', windows, range(rank, rank + axes.length))];
  });
  return w.inline(overWindows, [x]);
};

/** The `[places, window]` positions that windows cover along an axis of `length`. */
function positions(
  w: Writer,
  length: number,
  window: number,
  stride: number,
  dilation: number,
): Wire {
  const starts = w.range(plus(minus(length, windowSpan(window, dilation)), 1), 'i64', stride);
  return w.op('Add', [w.unsqueeze(starts, [1]), w.range(times(window, dilation), 'i64', dilation)]);
}

/** The permutation of `rank` axes that takes axis `from` to position `to`. */
function moving(rank: number, from: number, to: number): number[] {
  return omit(range(0, rank), [from]).toSpliced(to, 0, from);
}

export const windows: Rule<'windows'> = (w, [x], { attrs, inputs: [{ shape }] }) =>
  attrs.axes.reduce((operand, axis, i) => {
    const covered = positions(w, shape[axis], attrs.window[i], attrs.stride[i], attrs.dilation[i]);
    const rank = shape.length + i + 1;
    return w.transpose(
      w.op('Gather', [operand, covered], { axis }),
      moving(rank, axis + 1, rank - 1),
    );
  }, x);

export const fold: Rule<'fold'> = (w, [x], { attrs, inputs }) => {
  let { shape } = inputs[0];
  return attrs.axes.reduceRight((operand, axis, i) => {
    const window = shape.at(-1)!;
    const besideItsAxis = w.transpose(operand, moving(shape.length, shape.length - 1, axis + 1));
    const flat = shape.slice(0, -1).with(axis, times(shape[axis], window));
    shape = flat.with(axis, attrs.size[i]);
    const covered = positions(w, attrs.size[i], window, attrs.stride[i], attrs.dilation[i]);
    const along = axesOf(flat).map((other) => (other === axis ? -1 : 1));
    const indices = w.expand(w.reshape(covered, along), flat);
    const zeros = w.expand(scalar(0, x.type), shape);
    const updates = w.reshape(besideItsAxis, flat);
    return w.op('ScatterElements', [zeros, indices, updates], { axis, reduction: 'add' });
  }, x);
};
