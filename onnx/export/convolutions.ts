import { type Builder, buildGraph } from '../../ir/builder.ts';
import type { Value } from '../../ir/graph.ts';
import type { ConvAttrs } from '../../ir/ops.ts';
import { omit, range, windowSpan } from '../../ir/shapes.ts';
import { minus, plus, times, total } from '../../ir/sizes/arithmetic.ts';
import { floorDiv } from '../../ir/sizes/rounding.ts';
import { isFixedShape, type Shape, sizeOf } from '../../ir/types.ts';
import type { Attributes, Wire } from './body.ts';
import { padsOf } from './spatial.ts';
import type { Rule, Writer } from './writer.ts';

// ONNX Runtime convolves only f32 and f16. The other dtypes go through products of matrices.

function hasKernel({ type }: Wire): boolean {
  return type === 'f32' || type === 'f16';
}

export function convAttributes(
  { stride, pad, dilation, groups }: ConvAttrs,
  weight: Value,
): Attributes {
  return {
    ...(isFixedShape(weight.shape.slice(2)) && { kernel_shape: weight.shape.slice(2) }),
    strides: stride,
    pads: padsOf(pad),
    dilations: dilation,
    group: groups,
  };
}

/** An attribute cannot follow a named axis, as `'same'` padding does under a stride. */
export function writeConv(w: Writer, [x, ...rest]: Wire[], attrs: ConvAttrs, weight: Value): Wire {
  if (isFixedShape(attrs.pad.flat()))
    return w.op('Conv', [x, ...rest], convAttributes(attrs, weight));
  const padded = w.op('Pad', [x, padsOf([[0, 0], [0, 0], ...attrs.pad])]);
  return w.op(
    'Conv',
    [padded, ...rest],
    convAttributes({ ...attrs, pad: attrs.pad.map(() => [0, 0]) }, weight),
  );
}

/** The windows of x, as `[groups, batch * places, channels * kernel]`. */
function patchesOf(
  b: Builder,
  x: Value,
  window: Shape,
  { stride, pad, dilation, groups }: ConvAttrs,
): Value {
  const [batch, channels] = [x.shape[0], floorDiv(x.shape[1], groups)];
  const axes = range(2, x.shape.length);
  const windows = b.op('windows', [b.pad(x, axes, pad)], { axes, stride, dilation, window });
  const places = sizeOf(windows.shape.slice(2, x.shape.length));
  const split = b.reshape(windows, [batch, groups, channels, places, sizeOf(window)]);
  return b.reshape(b.transpose(split, [1, 0, 3, 2, 4]), [
    groups,
    times(batch, places),
    times(channels, sizeOf(window)),
  ]);
}

/** A result y, as `[groups, channels, batch * places]`. */
function rowsOf(b: Builder, y: Value, groups: number): Value {
  return b.reshape(b.moveAxis(y, 0, 1), [
    groups,
    floorDiv(y.shape[1], groups),
    sizeOf(omit(y.shape, [1])),
  ]);
}

/** A weight, as `[groups, outputs, channels * kernel]`. */
function filtersOf(b: Builder, weight: Value, groups: number): Value {
  return b.reshape(weight, [
    groups,
    floorDiv(weight.shape[0], groups),
    sizeOf(weight.shape.slice(1)),
  ]);
}

export const conv: Rule<'conv'> = (w, operands, { attrs, inputs, outputs }) => {
  if (hasKernel(operands[0])) return writeConv(w, operands, attrs, inputs[1]);
  const [batch, channels, ...places] = outputs[0].shape;
  const product = buildGraph(inputs, (b, [x, weight]) => {
    const patches = b.transpose(patchesOf(b, x, weight.shape.slice(2), attrs), [0, 2, 1]);
    const rows = b.matmul(filtersOf(b, weight, attrs.groups), patches);
    return [b.moveAxis(b.reshape(rows, [channels, batch, ...places]), 0, 1)];
  });
  return w.inline(product, operands);
};

export const convTranspose: Rule<'convTranspose'> = (w, operands, { attrs, inputs, outputs }) => {
  const { stride, pad, dilation, groups, size } = attrs;
  const [batch, , ...places] = inputs[0].shape;
  const kernel = inputs[1].shape.slice(2);
  const padded = size.map((length, i) => total([length, ...pad[i]]));
  const unreached = padded.map((length, i) =>
    minus(length, plus(times(minus(places[i], 1), stride[i]), windowSpan(kernel[i], dilation[i]))),
  );
  if (hasKernel(operands[0]) && isFixedShape([groups, ...unreached, ...pad.flat()])) {
    return w.op('ConvTranspose', operands, {
      ...convAttributes(attrs, inputs[1]),
      output_padding: unreached,
    });
  }
  const channels = outputs[0].shape[1];
  const axes = range(2, 2 + size.length);
  const product = buildGraph(inputs, (b, [y, weight]) => {
    const columns = b.matmul(
      b.transpose(filtersOf(b, weight, groups), [0, 2, 1]),
      rowsOf(b, y, groups),
    );
    const split = b.reshape(columns, [channels, sizeOf(kernel), batch, sizeOf(places)]);
    const windows = b.reshape(b.transpose(split, [2, 0, 3, 1]), [
      batch,
      channels,
      ...places,
      ...kernel,
    ]);
    const folded = b.op('fold', [windows], { axes, stride, dilation, size: padded });
    return [axes.reduce((x, axis, i) => b.sliceAxis(x, axis, pad[i][0], size[i]), folded)];
  });
  return w.inline(product, operands);
};

export const convWeightGrad: Rule<'convWeightGrad'> = (w, operands, { attrs, inputs, outputs }) => {
  const product = buildGraph(inputs, (b, [x, y]) => [
    b.reshape(
      b.matmul(rowsOf(b, y, attrs.groups), patchesOf(b, x, attrs.size, attrs)),
      outputs[0].shape,
    ),
  ]);
  return w.inline(product, operands);
};
