import { axesOf, range, windowSpan } from '../../../ir/shapes.ts';
import { minus, plus, times, total } from '../../../ir/sizes/arithmetic.ts';
import type { Size } from '../../../ir/sizes/polynomial.ts';
import { ceilDiv, floorDiv, greater, oneIfBelow } from '../../../ir/sizes/rounding.ts';
import { sameShape, type Shape, sizeOf } from '../../../ir/types.ts';
import { conv, convTranspose } from '../../../nn/functional/conv.ts';
import { globalMaxPool, globalMeanPool, maxPool, meanPool } from '../../../nn/functional/pool.ts';
import { isFloat } from '../../../ir/dtypes.ts';
import { type Tensor, vjp, zeros } from '../../../tracer/index.ts';
import { windows } from '../../../tracer/internal.ts';
import type { Call, Operators } from '../call.ts';
import { unary } from './arithmetic.ts';
import { iota } from './making.ts';

type Sides = [before: number, after: number];

/** How a window slides, with one entry for each spatial axis in each list. */
interface Sliding {
  readonly lengths: Shape;
  readonly spans: readonly number[];
  readonly stride: readonly number[];
  readonly dilation: readonly number[];
  readonly autoPad: 'NOTSET' | 'VALID' | 'SAME_UPPER' | 'SAME_LOWER';
  readonly given: Sides[];
}

function perAxis(node: Call, name: string, count: number, fallback: number): readonly number[] {
  const given = node.numbers(name);
  return given?.length
    ? node.ofLength(count, name, given)
    : new Array<number>(count).fill(fallback);
}

function slidingOf(node: Call, window: Shape): Sliding {
  const lengths = node.x.shape.slice(2);
  const count = node.ofLength(lengths.length, 'kernel', window).length;
  const dilation = perAxis(node, 'dilations', count, 1);
  const autoPad = node.choice('auto_pad', ['NOTSET', 'VALID', 'SAME_UPPER', 'SAME_LOWER']);
  const pads = perAxis(node, 'pads', 2 * count, 0);
  return {
    lengths,
    spans: window.map((length, i) => windowSpan(length, dilation[i])),
    stride: perAxis(node, 'strides', count, 1),
    dilation,
    autoPad,
    given: lengths.map((_, i) => (autoPad === 'NOTSET' ? [pads[i], pads[i + count]] : [0, 0])),
  };
}

function halves(amount: Size, { autoPad }: Sliding): Sides {
  const less = floorDiv(greater(amount, 0), 2);
  const more = minus(greater(amount, 0), less);
  return autoPad === 'SAME_UPPER' ? [less, more] : [more, less];
}

function paddingOf(sliding: Sliding): Sides[] {
  const { lengths, spans, stride, autoPad, given } = sliding;
  if (!autoPad.startsWith('SAME')) return given;
  return lengths.map((length, i) =>
    halves(
      minus(plus(times(minus(ceilDiv(length, stride[i]), 1), stride[i]), spans[i]), length),
      sliding,
    ),
  );
}

function kernelOf(node: Call, weight: Tensor): Shape {
  const kernel = weight.shape.slice(2);
  const declared = node.numbers('kernel_shape') ?? kernel;
  if (sameShape(declared, kernel)) return kernel;
  return node.fail(
    `its kernel_shape is [${declared.join(',')}], but its weight is [${weight.shape.join(',')}].`,
  );
}

/** A pool's window and padding, and how far `ceil_mode` lets its last window overhang that. */
function poolingOf(node: Call): Sliding & { window: Shape; pad: Sides[]; overhang: Sides[] } {
  const window = node.numbers('kernel_shape') ?? node.missing('kernel_shape');
  const sliding = slidingOf(node, window);
  const { lengths, spans, stride } = sliding;
  const pad = paddingOf(sliding);
  const overhang = pad.map(([before, after], i): Sides => {
    if (!node.flag('ceil_mode') || sliding.autoPad.startsWith('SAME')) return [0, 0];
    const room = plus(lengths[i], before + after - spans[i]);
    const lastStart = times(ceilDiv(room, stride[i]), stride[i]);
    // A window that would start in the padding is dropped.
    return [0, times(oneIfBelow(lastStart, plus(before, lengths[i])), minus(lastStart, room))];
  });
  return { ...sliding, window, pad, overhang };
}

function together(pad: readonly Sides[], overhang: readonly Sides[]): Sides[] {
  return pad.map(([before, after], i) => [before, plus(after, overhang[i][1])]);
}

function padSpatial(x: Tensor, pad: readonly Sides[], value: number): Tensor {
  return x.pad([[0, 0], [0, 0], ...pad], { value });
}

/** Where in all of `x` each window's first maximum lies. */
function maximumPositions(
  node: Call,
  maxima: Tensor,
  windowsOf: (x: Tensor, fill: number) => Tensor,
): Tensor {
  const { x } = node;
  const spatial = range(2, x.rank);
  const order = node.flag('storage_order') ? [0, 1, ...spatial.toReversed()] : axesOf(x.shape);
  const numbered = iota([x.size], 0)
    .reshape(order.map((axis) => x.shape[axis]))
    .transpose(order);
  const positions = windowsOf(numbered, -1);
  const values = windowsOf(x, 0);
  const wins = values.eq(maxima.unsqueeze(-1)).or(values.ne(values)).and(positions.ge(0));
  return positions.takeAlong(wins.argMax(-1, { keepDims: true }), -1).reshape(maxima.shape);
}

export const convolutions: Operators = {
  Conv: (node) => {
    const [x, weight] = node.inputs(2);
    const sliding = slidingOf(node, kernelOf(node, weight));
    const { stride, dilation } = sliding;
    const groups = node.number('group', 1);
    return conv(x, weight, {
      stride,
      dilation,
      groups,
      pad: paddingOf(sliding),
      bias: node.optional(2),
    });
  },

  ConvTranspose: (node) => {
    const [x, weight] = node.inputs(2);
    const sliding = slidingOf(node, kernelOf(node, weight));
    const { lengths, spans, stride, dilation, autoPad } = sliding;
    const extra = perAxis(node, 'output_padding', lengths.length, 0);
    const same = autoPad.startsWith('SAME')
      ? lengths.map((length, i) => times(length, stride[i]))
      : undefined;
    const given = node.numbers('output_shape')?.slice(-lengths.length);
    const wanted = given?.length ? node.ofLength(lengths.length, 'output_shape', given) : same;
    const surplus = wanted?.map((length, i) =>
      minus(total([times(minus(lengths[i], 1), stride[i]), spans[i], extra[i]]), length),
    );
    return convTranspose(x, weight, {
      stride,
      dilation,
      groups: node.number('group', 1),
      pad: surplus?.map((amount) => halves(amount, sliding)) ?? sliding.given,
      outputPad: extra.map((amount, i) => amount + Math.max(-(surplus?.[i] ?? 0), 0)),
      bias: node.optional(2),
    });
  },

  AveragePool: (node) => {
    const { window, stride, dilation, pad, overhang } = poolingOf(node);
    const countPad = node.flag('count_include_pad');
    // The overhang never counts in a mean, even where the padding does.
    if (countPad && overhang.some(([, after]) => after !== 0)) {
      return meanPool(padSpatial(node.x, pad, 0), window, {
        stride,
        dilation,
        pad: overhang,
        countPad: false,
      });
    }
    return meanPool(node.x, window, { stride, dilation, pad: together(pad, overhang), countPad });
  },

  MaxPool: (node) => {
    const { window, stride, dilation, ...pooling } = poolingOf(node);
    const pad = together(pooling.pad, pooling.overhang);
    const maxima = maxPool(isFloat(node.x.dtype) ? node.x : node.x.cast('f32'), window, {
      stride,
      dilation,
      pad,
    }).cast(node.x.dtype);
    if (node.outputCount === 1) return maxima;
    const attrs = { axes: range(2, node.x.rank), window, stride, dilation };
    const windowsOf = (x: Tensor, fill: number): Tensor =>
      windows('MaxPool', padSpatial(x, pad, fill), attrs).reshape([
        ...maxima.shape,
        sizeOf(window),
      ]);
    return [maxima, maximumPositions(node, maxima, windowsOf)];
  },

  LpPool: (node) => {
    const { window, stride, dilation, pad, overhang } = poolingOf(node);
    const p = node.number('p', 2);
    const means = meanPool(node.x.abs().pow(p), window, {
      stride,
      dilation,
      pad: together(pad, overhang),
      countPad: true,
    });
    return means.mul(sizeOf(window)).pow(1 / p);
  },

  MaxUnpool: (node) => {
    const [x, indices] = node.inputs(2);
    const { lengths, spans, stride, given } = slidingOf(
      node,
      node.numbers('kernel_shape') ?? node.missing('kernel_shape'),
    );
    const spatial = lengths.map((length, i) =>
      plus(times(minus(length, 1), stride[i]), spans[i] - given[i][0] - given[i][1]),
    );
    const shape = node.optionalValues(2) ?? [...x.shape.slice(0, 2), ...spatial];
    return zeros([sizeOf(shape)], x.dtype)
      .set(indices.reshape([x.size]), x.reshape([x.size]))
      .reshape(shape);
  },

  /** It is the transpose of taking windows. */
  Col2Im: (node) => {
    const [{ x }, lengths, window] = [node, node.values(1), node.values(2)];
    const [stride, dilation] = ['strides', 'dilations'].map((name) =>
      perAxis(node, name, lengths.length, 1),
    );
    const pads = perAxis(node, 'pads', 2 * lengths.length, 0);
    const attrs = { axes: range(2, 2 + lengths.length), window, stride, dilation };
    const columnsOf = (images: Tensor): Tensor => {
      const padded = padSpatial(
        images,
        lengths.map((_, i) => [pads[i], pads[i + lengths.length]]),
        0,
      );
      return windows('Col2Im', padded, attrs)
        .reshape([...images.shape.slice(0, 2), x.shape[2], sizeOf(window)])
        .moveAxis(2, 3)
        .reshape(x.shape);
    };
    const images = zeros(
      [x.shape[0], x.shape[1] / sizeOf(window), ...lengths],
      isFloat(x.dtype) ? x.dtype : 'f32',
    );
    return vjp(columnsOf, images)[1](x.cast(images.dtype)).cast(x.dtype);
  },

  GlobalLpPool: (node) => {
    const p = node.number('p', 2);
    return node.x
      .abs()
      .pow(p)
      .sum(range(2, node.x.rank), { keepDims: true })
      .pow(1 / p);
  },
  GlobalAveragePool: unary(globalMeanPool),
  GlobalMaxPool: unary(globalMaxPool),
};
