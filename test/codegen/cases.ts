import { buildGraph } from '../../ir/builder.ts';
import { axesOf, omit, range } from '../../ir/shapes.ts';
import { reverseMode } from '../../passes/reverse.ts';

const typed =
  (dtype) =>
  (...shape) => ({ dtype, shape });
export const [f32, i32] = ['f32', 'i32'].map(typed);
const [f16, bf16, u8, i8, bool] = ['f16', 'bf16', 'u8', 'i8', 'bool'].map(typed);

const withGradients = (graph) =>
  reverseMode(graph, { wrt: range(0, graph.inputs.length), of: [0] }).graph;
const spread = (b, row, x, axes) => b.broadcast(row, x.shape, omit(axesOf(x.shape), axes));

export function softmax(b, x, axis) {
  const e = b.map('exp', b.sub(x, spread(b, b.reduce('max', x, [axis]), x, [axis])));
  return b.div(e, spread(b, b.sum(e, [axis]), x, [axis]));
}

export function conv(b, x, w, { stride = 1, pad = 0, dilation = 1, groups = 1 } = {}) {
  const each = (value) => x.shape.slice(2).map((_, i) => value[i] ?? value);
  const pads = each(pad).map((amount) => (Array.isArray(amount) ? amount : [amount, amount]));
  return b.op('conv', [x, w], {
    stride: each(stride),
    pad: pads,
    dilation: each(dilation),
    groups,
  });
}

export function maxPool(b, x, window, stride = window, pad = 0) {
  const pads = [
    [pad, pad],
    [pad, pad],
  ];
  return b.op('maxPool', [x], {
    axes: [2, 3],
    window: [window, window],
    stride: [stride, stride],
    dilation: [1, 1],
    pad: pads,
  });
}

export function convBlock(b, x, w, bias) {
  const y = conv(b, x, w, { pad: 1 });
  return maxPool(b, b.map('relu', b.add(y, b.broadcast(bias, y.shape, [1]))), 2);
}

const matmul = (m, k, n, type = f32) =>
  buildGraph([type(m, k), type(k, n)], (b, [x, y]) => [b.matmul(x, y)]);
const convolution = (x, w, options) =>
  withGradients(
    buildGraph([f32(...x), f32(...w)], (b, [image, weight]) => [conv(b, image, weight, options)]),
  );
const reductions = (shape, axes) =>
  buildGraph([f32(...shape)], (b, [x]) => [
    b.sum(x, axes),
    b.reduce('min', x, axes),
    b.op('argReduce', [x], { kind: 'max', axes }),
  ]);
const scatter = (x, picks, axis) =>
  buildGraph([f32(...x), i32(picks), f32(...x.with(axis, picks))], (b, inputs) => [
    b.op('scatterAdd', inputs, { axis, batch: 0 }),
  ]);

const decoded = (rows, type) =>
  buildGraph([f32(rows, 97), type(97, 83), type(83, 97)], (b, [x, ...weights]) => [
    b.matmul(x, b.cast(weights[0], 'f32')),
    b.matmul(x, b.transpose(b.cast(weights[1], 'f32'), [1, 0])),
  ]);

/** Scaled so that the rounding of activations is within the tolerance, and one wrong code is not. */
const quantised = (rows, bits) =>
  buildGraph(
    [f32(rows, 96), typed('u32')(5, 3 * bits, 16), bf16(5, 3, 16)],
    (b, [x, seeds, scales]) => {
      const codes = b.mul(seeds, 0x9e3779b1);
      const weight = b.op('dequantise', [codes, scales], { bits });
      return [b.div(b.matmul(x, weight), 2 ** (bits + 5))];
    },
  );

const attending = (queries, keys, attrs) =>
  buildGraph(
    [f32(2, 2, queries, 24), f32(2, keys, 24), f32(2, keys, 20), i32(2), bool(2, keys)],
    (b, [q, k, v, offset, kept]) => {
      const mask = b.broadcast(kept, [2, 2, queries, keys], [0, 3]);
      const operands = [q, k, v, b.add(offset, keys - queries), mask];
      const fixed = { scale: 0.125, causal: false, fills: [-Infinity], zeroesEmpty: true };
      return b.emit('attention', operands, { ...fixed, ...attrs }).slice(0, 1);
    },
  );
const attendingBack = (...args) =>
  reverseMode(attending(...args), { wrt: [0, 1, 2], of: [0] }).graph;

/** Sizes are 1, primes, and one more than a tile, a vector or a limit. */
export const cases = {
  'matmul 1×1×1': matmul(1, 1, 1),
  'matmul 17×13×33': matmul(17, 13, 33),
  'matmul 65×521×68': matmul(65, 521, 68),
  'matmul with few rows and a wide right operand': matmul(24, 301, 203),
  'matmul of operands that its epilogue could compute': buildGraph(
    [f32(5, 5), f32()],
    (b, [x, one]) => {
      const counts = b.op('cast', [b.iota([5, 5], 1)], { dtype: 'f32' });
      const spread = b.broadcast(b.add(one, 1), [5, 5], []);
      return [b.add(b.matmul(counts, x), counts), b.mul(b.matmul(x, spread), spread)];
    },
  ),
  'matmul with one row': matmul(1, 37, 19),
  'matmul with one column': matmul(19, 37, 1),
  'matmul of great depth': matmul(5, 20011, 6),
  'matmul of i32': matmul(7, 5, 9, i32),
  'matmul of f16': matmul(7, 5, 9, f16),
  ...Object.fromEntries(
    [1, 5, 37].flatMap((rows) => [
      [`${rows} rows through f16`, decoded(rows, f16)],
      [`${rows} rows through bf16`, decoded(rows, bf16)],
      [`${rows} rows through 8 bits`, quantised(rows, 8)],
      [`${rows} rows through 4 bits`, quantised(rows, 4)],
    ]),
  ),
  'rows through bytes': decoded(3, i8),
  'bytes that wrap and widen': buildGraph([u8(3, 37), i8(3, 37)], (b, [x, y]) => [
    b.mul(x, b.add(x, 200)),
    b.mul(y, b.add(y, 100)),
    b.add(b.cast(x, 'f32'), b.cast(y, 'f32')),
  ]),
  'attention of one query to many keys': attending(1, 1031, { causal: true }),
  'causal attention with gradients': attendingBack(131, 137, { causal: true }),
  'attention in a window with gradients': attendingBack(137, 131, { window: 19 }),
  'batched matmul with gradients': withGradients(
    buildGraph([f32(3, 5, 8), f32(3, 8, 12)], (b, [x, y]) => [b.matmul(x, y)]),
  ),
  'dense with gradients': withGradients(
    buildGraph([f32(11, 24), f32(67, 24), f32(67)], (b, [x, w, bias]) => [
      b.map('relu', b.add(b.matmul(x, b.transpose(w, [1, 0])), bias)),
    ]),
  ),
  'pads and concatenations along the vectors': buildGraph(
    [f32(3, 37), f32(3, 2), f32(3, 64)],
    (b, [x, y, z]) => {
      const joined = b.concat([x, y, b.pad(z, [1], [[19, 1]], 7), b.flip(x, [1])], 1);
      return [
        joined,
        b.pad(
          joined,
          [0, 1],
          [
            [1, 0],
            [3, 33],
          ],
        ),
        b.sum(joined, [1]),
      ];
    },
  ),
  'conv 3×3': convolution([2, 3, 7, 5], [5, 3, 3, 3], { pad: 1 }),
  'conv, strided and dilated with uneven padding': convolution([1, 2, 11, 9], [4, 2, 3, 2], {
    stride: [2, 3],
    dilation: [2, 1],
    pad: [
      [1, 2],
      [0, 3],
    ],
  }),
  'conv 4×4 of stride 2': convolution([2, 1, 8, 8], [8, 1, 4, 4], { stride: 2, pad: 1 }),
  'conv whose stride passes its kernel': convolution([2, 4, 10], [3, 4, 2], { stride: 3 }),
  'conv in groups': convolution([2, 6, 9], [4, 3, 3], { groups: 2, pad: 4 }),
  'depthwise conv': convolution([2, 5, 6, 6], [10, 1, 3, 3], { groups: 5, pad: 1 }),
  'depthwise conv whose pixels go abreast': convolution([1, 19, 11, 14], [19, 1, 5, 5], {
    groups: 19,
    pad: 2,
  }),
  'conv to three channels, which go abreast': convolution([1, 21, 11, 13], [3, 21, 3, 3], {
    pad: 1,
  }),
  'conv with filters in panels': convolution([1, 3, 5, 4], [128, 3, 2, 2], { pad: 1 }),
  ...Object.fromEntries(
    [13, 37].map((rows) => [
      `${rows} rows through weights in panels`,
      buildGraph(
        [f32(rows, 531), f32(531, 144), f32(144, 144), f32(272, 144)],
        (b, [x, u, v, w]) => {
          const hidden = b.map('tanh', b.div(b.matmul(x, u), 32));
          return [b.matmul(hidden, v), b.matmul(hidden, b.transpose(w, [1, 0]))];
        },
      ),
    ]),
  ),
  'operands that are fetched ahead': buildGraph([f32(1100, 130), f32(1100, 125)], (b, [x, y]) => [
    b.map('tanh', b.div(b.matmul(b.transpose(x, [1, 0]), y), 64)),
  ]),
  'a transposed left operand whose last group of rows starts early': buildGraph(
    [f32(2, 131, 205), f32(2, 131, 203)],
    (b, [x, y]) => [b.div(b.matmul(b.transpose(x, [0, 2, 1]), y), 16)],
  ),
  'conv by tiles': buildGraph([f32(1, 112, 12, 15), f32(112, 112, 3, 3)], (b, [x, w]) => [
    b.map('relu', b.div(conv(b, x, w, { pad: 1 }), 64)),
  ]),
  'a product whose rows are reordered': buildGraph(
    [f32(2, 3, 5, 4), f32(2, 3, 4, 8), f32(8)],
    (b, [x, y, bias]) => [b.add(b.transpose(b.matmul(x, y), [2, 0, 1, 3]), bias)],
  ),
  'conv across several blocks of images': convolution([100, 16, 3, 3], [16, 16, 3, 3], { pad: 1 }),
  'conv whose taps mostly fall on padding': convolution([7, 40, 3, 4], [52, 40, 5, 5], { pad: 2 }),
  'conv with rows that see only padding': convolution([5, 33, 2, 3], [9, 33, 2, 3], {
    pad: [
      [4, 1],
      [0, 5],
    ],
    dilation: [1, 2],
    stride: [2, 1],
  }),
  'conv over three axes': convolution([1, 2, 4, 3, 5], [3, 2, 2, 1, 3]),
  'conv with a deep weight gradient': convolution([7, 1, 19, 19], [4, 1, 3, 3], { pad: 1 }),
  'two pooled conv blocks with gradients': withGradients(
    buildGraph(
      [f32(3, 1, 14, 10), f32(8, 1, 3, 3), f32(8), f32(5, 8, 3, 3), f32(5)],
      (b, [x, w1, b1, w2, b2]) => [
        b.reshape(convBlock(b, convBlock(b, x, w1, b1), w2, b2), [3, 30]),
      ],
    ),
  ),
  'overlapping pools with gradients': withGradients(
    buildGraph([f32(2, 3, 9, 8)], (b, [x]) => [
      b.add(maxPool(b, x, 3, 2, 1), maxPool(b, x, 5, 2, 2)),
    ]),
  ),
  'a pool of many overlaps': withGradients(
    buildGraph([f32(1, 2, 11, 11)], (b, [x]) => [maxPool(b, x, 5, 1)]),
  ),
  'reductions along rows': reductions([5, 67], [1]),
  'reductions down columns': reductions([1031, 21], [0]),
  'reductions down columns that go abreast': reductions([2, 37, 512], [1]),
  'softmax down columns that go abreast': withGradients(
    buildGraph([f32(37, 256)], (b, [x]) => [softmax(b, x, 0)]),
  ),
  'reductions of differences, whose rows go abreast': buildGraph(
    [f32(6, 37), f32(11, 37)],
    (b, [x, y]) => {
      const gaps = b.sub(b.broadcast(x, [6, 11, 37], [0, 2]), b.broadcast(y, [6, 11, 37], [1, 2]));
      const sums = b.sum(
        b.map('exp', b.sub(gaps, spread(b, b.reduce('max', gaps, [2]), gaps, [2]))),
        [2],
      );
      return [b.op('argReduce', [gaps], { kind: 'min', axes: [2] }), sums];
    },
  ),
  'reductions over axes apart': reductions([3, 5, 7, 2], [0, 2]),
  'reductions of a long row': reductions([70001], [0]),
  'softmax on each axis': withGradients(
    buildGraph([f32(3, 17, 10)], (b, [x]) => [b.add(softmax(b, x, 1), softmax(b, x, 2))]),
  ),
  'a transpose whose vectors run along an outer loop': buildGraph(
    [f32(6, 130, 41, 3)],
    (b, [x]) => [b.transpose(x, [3, 2, 1, 0])],
  ),
  'views of views': buildGraph([f32(4, 6, 5), f32(5, 3)], (b, [x, y]) => {
    const moved = b.reshape(b.flip(b.transpose(x, [2, 0, 1]), [1]), [5, 24]);
    return [
      b.pad(
        b.concat([b.sliceAxis(moved, 1, 1, 7, 3), y], 1),
        [0, 1],
        [
          [1, 0],
          [2, 3],
        ],
        -Infinity,
      ),
    ];
  }),
  'a concat and a sum of 33 arrays': buildGraph(
    range(0, 33).map(() => f32(2, 5)),
    (b, parts) => [b.concat(parts, 0), parts.reduce((sum, part) => b.add(sum, part))],
  ),
  gathers: buildGraph([f32(6, 7), i32(6, 5)], (b, inputs) => [
    b.op('gather', inputs, { axis: 0, batch: 0 }),
    b.op('gather', inputs, { axis: 1, batch: 0 }),
    b.op('gather', inputs, { axis: 1, batch: 1 }),
  ]),
  'scatter of rows': scatter([7, 9], 23, 0),
  'scatter of rows that tasks share out': scatter([7, 33], 23, 0),
  'scatter of many values': scatter([2, 7], 8209, 1),
  'cumulative sums': buildGraph([f32(5, 7), f32(4099)], (b, [x, y]) =>
    [0, 1].map((axis) => b.op('cumSum', [x], { axis })).concat(b.op('cumSum', [y], { axis: 0 })),
  ),
  sorting: buildGraph([f32(3, 601)], (b, [x]) =>
    [0, 1].map((axis) => b.op('argSort', [b.div(x, b.map('floor', x))], { axis })),
  ),
  'a recurrence with gradients': withGradients(
    buildGraph([f32(5, 5), f32(4, 5), f32(3, 4, 5)], (b, inputs) => {
      const step = buildGraph([f32(5, 5), f32(4, 5), f32(4, 5)], (inner, [w, h, x]) => [
        inner.map('tanh', inner.add(inner.matmul(h, w), x)),
        h,
      ]);
      return b
        .emit('scan', inputs, { length: 3, consts: 1, carries: 1, reverse: false }, [step])
        .toReversed();
    }),
  ),
  'a recurrence whose weights are copied before it': withGradients(
    buildGraph([f32(128, 128), f32(13, 128), f32(3, 13, 128), f32(128)], (b, [w, h, xs, bias]) => {
      const step = buildGraph([w, bias, h, h], (inner, [w, bias, h, x]) => [
        inner.map('tanh', inner.add(inner.add(inner.div(inner.matmul(h, w), 16), bias), x)),
      ]);
      const attrs = { length: 3, consts: 2, carries: 1, reverse: false };
      return b.emit('scan', [w, bias, h, xs], attrs, [step]);
    }),
  ),
  'state that swaps, and is read after its update': {
    ...buildGraph([f32(4, 4), f32(4, 4), f32(4, 4), f32()], (b, [x, y, z, count]) => {
      const next = b.add(z, b.add(count, 1));
      return [y, x, next, b.add(count, 1), b.matmul(next, z)];
    }),
    aliases: range(0, 4).map((i) => ({ output: i, input: i })),
  },
};
