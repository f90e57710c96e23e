// Operators of older and newer opsets, and those that ONNX Runtime's optimiser and quantisers write.
import { float, floats, int, ints, noise, values } from './files.ts';
import { one, sweep } from './operator-cases.ts';

const flags = [0, 1];
const ms = (op) => `com.microsoft.${op}`;
const mapped = (type, f, ...shape) => values(type, shape, noise(...shape).data.map(f));
const u8 = (...shape) => mapped('u8', (x) => Math.floor(128 + 127 * x), ...shape);
const i8 = (...shape) => mapped('i8', (x) => Math.round(60 * x), ...shape);
const i32 = (shape, ...data) => values('i32', shape, data);
const scales = (...shape) => mapped('f32', (x) => 0.011 + x / 200, ...shape);
const spread = (by, ...shape) => mapped('f32', (x) => by * x, ...shape);
const [INT4, UINT4] = [22, 21];
const nibbles = (type, ...shape) =>
  values(type, shape, u8(Math.ceil(shape.reduce((a, b) => a * b) / 2)).data);

const image = noise(2, 2, 5, 6);
const rows = noise(2, 3, 16);
const whole = i32([4], -7, 12, 0, 9);
const repeats = values('f32', [4, 2], [3, 1, 0, 2, 3, 1, 0, 1]);
const quantised = (x) => [x, scales(), x.type === 'u8' ? u8() : i8()];
const result = [float(0.173), u8()];
const table = () => noise(9, 4);
const past = () => noise(2, 2, 4, 8);
const _ = undefined;

export const shippedCases = {
  'older opsets': [
    one('Clip', [image], { opset: 7, min: -0.2, max: 0.3 }),
    one('Pad', [image], { opset: 7, pads: [0, 0, 1, 0, 0, 1, 0, 2], value: 3 }),
    one('Slice', [image], { opset: 9, starts: [1, -3], ends: [2 ** 53, -1], axes: [2, 3] }),
    one('TopK', [image], { opset: 9, k: 2, outputs: 2 }),
    one('Scatter', [noise(3), ints(2, 0), noise(2)], { opset: 10 }),
    one(
      'BatchNormalization',
      [noise(2, 2, 3), noise(2, 3), noise(2, 3), noise(2, 3), scales(2, 3)],
      { opset: 7, spatial: 0 },
    ),
    ...['nearest', 'linear'].flatMap((mode) => [
      one('Upsample', [image], { opset: 7, mode, scales: [1, 1, 2, 1.5] }),
      one('Upsample', [image, floats(1, 1, 2, 3)], { opset: 9, mode }),
      one('Resize', [image, floats(1, 1, 0.6, 2.5)], { opset: 10, mode }),
    ]),
  ],

  'more of the standard': [
    ...['BitwiseAnd', 'BitwiseOr', 'BitwiseXor'].map((op) => one(op, [whole, i32([], -6)])),
    one('BitwiseNot', [whole]),
    ...sweep('BitShift', [u8(4), values('u8', [4], [0, 1, 3, 7])], {
      direction: ['LEFT', 'RIGHT'],
    }),
    one('CenterCropPad', [image, ints(8, 3)], { axes: [2, -1] }),
    one('Col2Im', [noise(2, 8, 9), ints(4, 5), ints(2, 2)], {
      strides: [1, 2],
      pads: [0, 1, 0, 0],
    }),
    one('CumProd', [image, int(2)], { opset: 26, exclusive: 1, reverse: 1 }),
    one('Det', [noise(2, 3, 3)]),
    one('EyeLike', [noise(3, 4)], { k: -1 }),
    ...sweep('Hardmax', [image], { opset: [11, 13] }, { axis: 1 }),
    one('LRN', [noise(1, 5, 2, 2)], { size: 3, alpha: 0.5 }),
    ...sweep('LpNormalization', [image], { p: [1, 2] }, { axis: 1 }),
    one('LpPool', [image], { kernel_shape: [2, 3], p: 3, pads: [1, 0, 0, 1] }),
    one('GlobalLpPool', [image], { opset: 17 }),
    one('MaxUnpool', [noise(1, 1, 2), values('i64', [1, 1, 2], [1, 2]), ints(1, 1, 5)], {
      kernel_shape: [2],
      strides: [2],
    }),
    one('MeanVarianceNormalization', [image]),
    one('ReverseSequence', [rows, ints(2, 3)], { batch_axis: 0, time_axis: 1 }),
    one('Shrink', [image], { bias: 0.1, lambd: 0.4 }),
    one('Swish', [image], { opset: 24, alpha: 2 }),
    ...['NegativeLogLikelihoodLoss', 'SoftmaxCrossEntropyLoss'].flatMap((op) =>
      sweep(
        op,
        [noise(3, 4), ints(1, -100, 3), scales(4)],
        { reduction: ['mean', 'none'] },
        { ignore_index: -100 },
      ),
    ),
  ],

  'signals and sampling': [
    ...['BlackmanWindow', 'HammingWindow', 'HannWindow'].flatMap((op) =>
      sweep(op, [int(7)], { periodic: flags }),
    ),
    one('MelWeightMatrix', [int(6), int(64), int(8000), float(50), float(3500)]),
    one('DFT', [noise(2, 5, 1), int(8)], { onesided: 1 }),
    one('DFT', [noise(2, 3, 4, 2)], { opset: 17, inverse: 1 }),
    one('STFT', [noise(2, 20, 1), int(3), noise(8)]),
    ...sweep('AffineGrid', [noise(2, 2, 3), ints(2, 1, 3, 4)], { align_corners: flags }),
    ...sweep('GridSample', [image, spread(1.6, 2, 2, 3, 2)], {
      mode: ['linear', 'cubic'],
      padding_mode: ['zeros', 'border', 'reflection'],
      align_corners: flags,
    }),
    ...sweep(
      'RoiAlign',
      [image, values('f32', [2, 4], [0, 0.5, 5.2, 4, -3, 1, 2, 9]), ints(1, 0)],
      { opset: [10, 16], sampling_ratio: [0, 2] },
      { output_height: 2, output_width: 3 },
    ),
    one('RoiAlign', [image, values('f32', [1, 4], [0, 0.5, 5.2, 4]), ints(1)], {
      opset: 16,
      mode: 'max',
      sampling_ratio: 1,
    }),
  ],

  'sizes that depend on data': [
    one('NonZero', [repeats]),
    one('NonZero', [values('f32', [2], [0, 0])]),
    one('Compress', [repeats, values('bool', [3], [1, 0, 1])], { axis: 0 }),
    ...[{}, { axis: 0 }].flatMap((axis) =>
      sweep('Unique', [repeats], { sorted: flags }, { outputs: 4, ...axis }),
    ),
    ...sweep(
      'NonMaxSuppression',
      [mapped('f32', (x) => x + 1.5, 2, 9, 4), noise(2, 3, 9), ints(3), floats(0.1), floats(-0.3)],
      { center_point_box: flags },
    ),
  ],

  attention: [
    ...sweep(
      'Attention',
      [rows, noise(2, 3, 8), noise(2, 3, 8), noise(3, 7), noise(2, 2, 4, 4), noise(2, 2, 4, 4)],
      { is_causal: flags, softcap: [0, 2] },
      { opset: 23, q_num_heads: 4, kv_num_heads: 2, outputs: 3 },
    ),
    ...sweep(
      'RotaryEmbedding',
      [rows, table(), table(), values('i64', [2, 3], [0, 1, 2, 8, 4, 3])],
      { interleaved: flags },
      { opset: 23, num_heads: 2 },
    ),
    ...sweep(
      'TensorScatter',
      [past(), noise(2, 2, 2, 8), ints(2, 0)],
      { mode: ['linear', 'circular'] },
      { opset: 24 },
    ),
    ...[_, i32([2], 2, 3), i32([4], 3, 2, 1, 0), i32([2, 3], 1, 1, 0, 1, 1, 1)].map((mask) =>
      one(ms('Attention'), [rows, noise(16, 48), noise(48), mask], { num_heads: 2 }),
    ),
    one(ms('Attention'), [rows, noise(16, 48), noise(48), _, noise(2, 2, 2, 4, 8)], {
      num_heads: 2,
      unidirectional: 1,
      outputs: 2,
    }),
    one(
      ms('MultiHeadAttention'),
      [rows, noise(2, 4, 16), noise(2, 4, 16), noise(48), i32([2], 4, 2), noise(1, 2, 3, 4)],
      { num_heads: 2 },
    ),
    one(
      ms('MultiHeadAttention'),
      [rows, noise(2, 3, 16), noise(2, 3, 16), _, _, _, past(), past()],
      { num_heads: 2, unidirectional: 1, outputs: 3 },
    ),
    ...sweep(
      ms('GroupQueryAttention'),
      [
        noise(1, 3, 64),
        _,
        _,
        noise(1, 1, 4, 16),
        noise(1, 1, 4, 16),
        i32([1], 6),
        i32([], 7),
        noise(9, 8),
        noise(9, 8),
      ],
      { local_window_size: [-1, 2], rotary_interleaved: flags },
      { num_heads: 2, kv_num_heads: 1, do_rotary: 1, outputs: 3 },
    ),
    one(ms('RotaryEmbedding'), [rows, ints(2), table(), table()]),
  ],

  fusions: [
    ...['BiasGelu', 'FastGelu'].map((op) => one(ms(op), [rows, noise(16)])),
    ...['Gelu', 'QuickGelu'].map((op) => one(ms(op), [rows])),
    one('SimplifiedLayerNormalization', [rows, noise(16)], { opset: 17 }),
    one(ms('SkipLayerNormalization'), [rows, noise(2, 3, 16), noise(16), noise(16), noise(16)]),
    one(ms('SkipSimplifiedLayerNormalization'), [rows, noise(2, 3, 16), noise(16), noise(16)]),
    one(
      ms('EmbedLayerNormalization'),
      [
        i32([1, 3], 8, 0, 2),
        i32([1, 3], 0, 1, 1),
        table(),
        table(),
        noise(2, 4),
        noise(4),
        noise(4),
        i32([1, 3], 1, 1, 0),
      ],
      { outputs: 3 },
    ),
    ...sweep(
      ms('FusedMatMul'),
      [noise(3, 3, 3), noise(3, 3, 3)],
      { transA: flags, transBatchA: flags },
      { transB: 1, alpha: 0.5 },
    ),
    one(ms('FusedConv'), [image, noise(3, 2, 2, 2), noise(3)], {
      activation: 'Clip',
      activation_params: [0, 0.5],
    }),
    one(ms('FusedGemm'), [noise(2, 3), noise(3, 4), noise(4)], {
      activation: 'LeakyRelu',
      activation_alpha: 0.2,
    }),
  ],

  quantised: [
    ...['', 'com.microsoft.'].flatMap((domain) => [
      one(`${domain}QuantizeLinear`, [rows, scales(3), i8(3)]),
      one(`${domain}DequantizeLinear`, [u8(2, 3), scales(3), u8(3)]),
    ]),
    one('DequantizeLinear', [i8(2, 5), scales(2, 3)], { block_size: 2 }),
    one('DynamicQuantizeLinear', [rows], { outputs: 3 }),
    ...[5, 300, 4200].map((depth) =>
      one('MatMulInteger', [u8(2, depth), u8(depth, 2), u8(), u8(2)]),
    ),
    one('ConvInteger', [u8(1, 2, 4, 4), u8(3, 2, 2, 2), u8(), u8()], { pads: [1, 0, 0, 1] }),
    one('QLinearMatMul', [...quantised(u8(3, 20)), i8(20, 5), scales(5), i8(5), ...result]),
    one('QLinearConv', [
      ...quantised(u8(1, 2, 4, 4)),
      ...quantised(u8(2, 2, 2, 2)),
      ...result,
      i32([2], 900, -4000),
    ]),
    one(
      ms('QGemm'),
      [...quantised(u8(3, 9)), i8(4, 9), scales(4), i8(4), i32([4], 900, -4000, 0, 1), ...result],
      { transB: 1 },
    ),
    ...['Add', 'Mul'].map((op) =>
      one(ms(`QLinear${op}`), [...quantised(u8(2, 3)), ...quantised(u8(3)), ...result]),
    ),
    ...['LeakyRelu', 'Sigmoid'].map((op) =>
      one(ms(`QLinear${op}`), [...quantised(u8(2, 3)), ...result]),
    ),
    ...[11, 13].map((opset) => ({
      ...one(ms('QLinearSoftmax'), [
        ...quantised(u8(2, 3, 2)),
        float(1 / 256),
        values('u8', [], [0]),
      ]),
      attributes: { axis: 1, opset },
    })),
    one(ms('QLinearAveragePool'), [...quantised(u8(1, 2, 4, 4)), ...result], {
      kernel_shape: [2, 2],
    }),
    ...sweep(ms('QLinearGlobalAveragePool'), [...quantised(u8(1, 2, 3, 4)), ...result], {
      channels_last: flags,
    }),
    one(ms('QLinearConcat'), [...result, ...quantised(u8(2)), ...quantised(u8(3))], { axis: 0 }),
    one(ms('QLinearWhere'), [
      values('bool', [2], [1, 0]),
      ...quantised(u8(2)),
      ...quantised(u8(2)),
      ...result,
    ]),
    one(ms('DynamicQuantizeMatMul'), [rows, i8(16, 3), scales(3), i8(3), noise(3)]),
    one(ms('MatMulIntegerToFloat'), [
      u8(2, 300),
      i8(300, 17),
      scales(),
      scales(17),
      u8(),
      _,
      noise(17),
    ]),
    one(
      ms('QAttention'),
      [u8(2, 3, 8), i8(8, 24), noise(24), scales(), scales(), i32([2], 3, 2), u8(), i8()],
      { num_heads: 2 },
    ),
    one(
      ms('QEmbedLayerNormalization'),
      [
        i32([1, 2], 3, 0),
        i32([1, 2], 0, 1),
        u8(4, 4),
        u8(4, 4),
        u8(2, 4),
        u8(4),
        u8(4),
        _,
        ...[scales, u8].flatMap((make) => [0, 1, 2, 3, 4].map(() => make())),
      ],
      { outputs: 2 },
    ),
    ...[_, u8(5, 2), spread(9, 5, 3)].map((zeros) =>
      one(ms('MatMulNBits'), [noise(2, 40), u8(5, 3, 8), scales(5, 3), zeros, _, noise(5)], {
        K: 40,
        N: 5,
        bits: 4,
        block_size: 16,
      }),
    ),
    one(ms('MatMulNBits'), [noise(2, 32), u8(3, 2, 16), scales(3, 2), u8(3, 2)], {
      K: 32,
      N: 3,
      bits: 8,
      block_size: 16,
    }),
    one(ms('MatMulNBits'), [noise(2, 32), u8(3, 2, 4), scales(3, 2)], {
      K: 32,
      N: 3,
      bits: 2,
      block_size: 16,
    }),
    ...sweep(
      ms('GatherBlockQuantized'),
      [u8(4, 32), ints(3, 0), scales(4, 2)],
      { bits: [8] },
      { block_size: 16 },
    ),
    one(ms('GatherBlockQuantized'), [u8(4, 16), ints(3, 0), scales(4, 2), u8(4, 1)], {
      bits: 4,
      block_size: 16,
    }),
  ],
};

/** For a file that multiplies `x` by a dequantised `w`, in blocks of 4-bit integers. */
export const fourBitWeights = [INT4, UINT4].map((type) => ({
  w: nibbles(type, 24, 5),
  scale: scales(3, 5),
  zero: nibbles(type, 3, 5),
}));
