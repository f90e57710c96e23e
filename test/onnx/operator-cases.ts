import { float, floats, int, ints, noise, values } from './files.ts';

/** Every way of choosing one value for each key. */
function each(choices) {
  return Object.entries(choices).reduce(
    (partial, [key, options]) =>
      partial.flatMap((chosen) => options.map((option) => ({ ...chosen, [key]: option }))),
    [{}],
  );
}

/** A node, with its inputs in order. `opset` and `outputs` are not attributes. */
export function one(op, inputs, { opset = 22, outputs = 1, ...attributes } = {}) {
  return { op, inputs, opset, outputs, attributes };
}

export function sweep(op, inputs, choices, fixed = {}) {
  return each(choices).map((chosen) => one(op, inputs, { ...fixed, ...chosen }));
}

const flags = [0, 1];
const cube = noise(2, 3, 4);
const image = noise(2, 2, 6, 7);
const whole = values('i32', [2, 3], [-7, 7, -6, 5, 0, 9]);
const divisors = values('i32', [3], [2, -3, 4]);
const ties = values('f32', [2, 4], [3, 7, 7, 3, 1, 1, 0, 1]);
const truths = values('bool', [2, 2], [1, 0, 0, 0]);
const extremes = floats(NaN, Infinity, -Infinity, 0, -2);
const autoPads = ['VALID', 'SAME_UPPER', 'SAME_LOWER'];

const unary =
  `Abs Acos Asin Asinh Atan Atanh Ceil Celu Cos Cosh Elu Erf Exp Floor Gelu HardSigmoid HardSwish Identity
  LeakyRelu Mish Neg Reciprocal Relu Round Selu Sigmoid Sign Sin Sinh Softplus Softsign Tan Tanh`.split(
    /\s+/,
  );
const binary = 'Add Div Equal Greater GreaterOrEqual Less LessOrEqual Max Min Mul Sub'.split(' ');
const reductions = 'L1 L2 LogSumExp Max Mean Min Prod Sum SumSquare'
  .split(' ')
  .map((kind) => `Reduce${kind}`);

function recurrent(op, gates, { direction = 'forward', lengths = [4, 1, 3], ...attributes }) {
  const d = direction === 'bidirectional' ? 2 : 1;
  const state = () => noise(d, 3, 2);
  const inputs = [
    noise(4, 3, 5),
    noise(d, gates * 2, 5),
    noise(d, gates * 2, 2),
    noise(d, gates * 4),
    values('i32', [3], lengths),
    state(),
  ];
  const isLstm = op === 'LSTM';
  return one(op, isLstm ? [...inputs, state(), noise(d, 6)] : inputs, {
    direction,
    hidden_size: 2,
    outputs: isLstm ? 3 : 2,
    ...attributes,
  });
}

export const operatorCases = {
  elementwise: [
    ...unary.map((op) => one(op, [cube])),
    ...['Acosh', 'Asinh', 'Log', 'Sqrt'].map((op) => one(op, [floats(1, 1.001, 7, 1e30)])),
    ...['Celu', 'Elu', 'LeakyRelu', 'ThresholdedRelu'].map((op) => one(op, [cube], { alpha: 0.3 })),
    one('Selu', [cube], { alpha: 2, gamma: 3 }),
    one('HardSigmoid', [cube], { alpha: 2, beta: 0.1 }),
    one('Gelu', [cube], { approximate: 'tanh' }),
    ...binary.flatMap((op) => [one(op, [cube, noise(3, 1)]), one(op, [whole, divisors])]),
    ...['And', 'Or', 'Xor'].map((op) => one(op, [truths, values('bool', [2], [0, 1])])),
    ...['Max', 'Mean', 'Min', 'Sum'].map((op) => one(op, [cube, cube, noise(2, 3, 4)])),
    ...sweep('Mod', [whole, divisors], { fmod: flags }),
    ...sweep('IsInf', [extremes], { detect_negative: flags, detect_positive: flags }),
    ...sweep('Cast', [floats(-2.7, 0, 0.4, 1000.3)], { to: [6, 7, 9, 10, 11] }),
    one('CastLike', [whole, cube]),
    one('Mod', [cube, floats(0.3, -0.3, 2, -0.1)], { fmod: 1 }),
    one('Pow', [cube, ints(3)]),
    one('Pow', [whole, floats(2, 3, 4)]),
    one('Pow', [ints(2, 9), floats(2.5, 1.2)]),
    one('IsNaN', [extremes]),
    one('Not', [truths]),
    one('PRelu', [cube, noise(3, 1)]),
    one('Where', [truths, noise(2), float(3)]),
    one('Clip', [cube, undefined, float(0.2)]),
    one('Clip', [cube, float(0.5), float(-0.5)]),
    one('Dropout', [cube, float(0.5)], { outputs: 2 }),
  ],

  reductions: [
    ...reductions.flatMap((op) => [
      one(op, [cube], { opset: 11, axes: [-1, 0], keepdims: 0 }),
      one(op, [cube, ints(1)]),
      one(op, [cube]),
      one(op, [cube, ints()], { noop_with_empty_axes: 1 }),
    ]),
    one('ReduceLogSum', [ties, ints(1)]),
    ...['ReduceMean', 'ReduceL2', 'ReduceProd'].map((op) => one(op, [whole, ints(1)])),
    one('ReduceSum', [cube, ints(-2)], { opset: 13 }),
    one('ReduceMax', [truths, ints(1)]),
    ...['ArgMax', 'ArgMin'].flatMap((op) =>
      sweep(op, [ties], { axis: [0, -1], select_last_index: flags }),
    ),
    ...sweep('TopK', [ties, ints(2)], { axis: [0, 1], largest: flags }, { outputs: 2 }),
    ...sweep('CumSum', [cube, int(-2)], { exclusive: flags, reverse: flags }),
    ...['Softmax', 'LogSoftmax'].flatMap((op) => [
      ...sweep(op, [cube], { opset: [11, 13], axis: [0, 1] }),
      ...sweep(op, [cube], { opset: [12, 13] }),
    ]),
  ],

  shapes: [
    one('Reshape', [cube, ints(0, -1, 2)]),
    one('Reshape', [noise(0, 3), ints(3, 0)], { allowzero: 1 }),
    ...sweep('Flatten', [cube], { axis: [0, 1, -1, 3] }),
    ...sweep('Shape', [cube], { start: [-9, 1], end: [-1, 9] }),
    one('Size', [cube]),
    one('Squeeze', [noise(1, 2, 1)]),
    one('Squeeze', [noise(1, 2, 1)], { opset: 11, axes: [-1] }),
    one('Unsqueeze', [cube, ints(4, -5)]),
    one('Unsqueeze', [cube], { opset: 12, axes: [1] }),
    one('Transpose', [cube]),
    one('Concat', [cube, noise(2, 0, 4), noise(2, 1, 4)], { axis: -2 }),
    one('Expand', [noise(3, 1), ints(2, 1, 4)]),
    one('Tile', [cube, ints(2, 1, 3)]),
    one('Split', [image], { axis: 3, num_outputs: 3, outputs: 3 }),
    one('Split', [cube], { opset: 11, axis: -1, split: [1, 3], outputs: 2 }),
    one('Slice', [image, ints(-1, 1), ints(-(2 ** 63), 2 ** 62), ints(3, -2), ints(-2, 3)]),
    one('Slice', [image, ints(9, -9), ints(0, 1)]),
    one('Slice', [image, ints(99), ints(1), ints(2), ints(-9)]),
    ...sweep('Pad', [image, ints(2, -1, 3, 2), float(5), ints(-1, 2)], {
      mode: ['constant', 'reflect', 'edge'],
    }),
    one('Pad', [cube, ints(0, 4, 1, 1, 0, 9)], { mode: 'wrap' }),
    ...sweep('Trilu', [cube, int(-1)], { upper: flags }),
    ...sweep('DepthToSpace', [noise(1, 8, 2, 3)], { mode: ['DCR', 'CRD'] }, { blocksize: 2 }),
    one('SpaceToDepth', [noise(1, 2, 4, 6)], { blocksize: 2 }),
    one('ConstantOfShape', [ints(2, 3)], { value: values('bool', [1], [1]) }),
    one('Range', [int(10), int(3), int(-3)]),
    one('Range', [float(0.5), float(2), float(0.4)]),
    one('OneHot', [ints(-1, 2, 7, 0), int(4), floats(2, 5)], { axis: 0 }),
  ],

  indexing: [
    one('Gather', [cube, values('i64', [2, 2], [0, -1, 2, 1])], { axis: 1 }),
    one('GatherElements', [cube, values('i64', [1, 2, 2], [0, -1, 2, 1])], { axis: 1 }),
    one('GatherND', [cube, values('i64', [2, 2], [1, -1, 0, 2])]),
    one('GatherND', [cube, values('i64', [2, 2, 1], [1, -1, 0, 2])], { batch_dims: 1 }),
    ...['none', 'add', 'mul', 'max', 'min'].flatMap((reduction) => [
      one(
        'ScatterElements',
        [noise(3, 4), values('i64', [2, 5], [1, 1, -3, 0, 1, 3, 2, -1, 3, 3]), noise(2, 5)],
        { axis: 1, reduction },
      ),
      one('ScatterND', [cube, values('i64', [4, 2], [1, -1, 0, 0, 1, 2, 1, 2]), noise(4, 4)], {
        reduction,
      }),
    ]),
  ],

  products: [
    ...sweep(
      'Gemm',
      [noise(3, 3), noise(3, 3), noise(3)],
      { transA: flags, transB: flags, alpha: [1, 2] },
      { beta: 0.5 },
    ),
    one('Gemm', [noise(2, 3), noise(4, 3), noise(2, 1)], { transB: 1 }),
    one('MatMul', [noise(2, 1, 2, 3), cube]),
    one('MatMul', [noise(3), cube]),
    one('MatMul', [whole, divisors]),
    one('Einsum', [cube, noise(2, 4, 2)], { equation: '... i j, ... j k -> ... k i' }),
    one('Einsum', [noise(2, 3, 3)], { equation: '...ii->...i' }),
    one('Einsum', [noise(2, 3), noise(3, 4), noise(4)], { equation: 'zB,Ba,a' }),
  ],

  windows: [
    ...sweep(
      'Conv',
      [image, noise(4, 1, 3, 2), noise(4)],
      { auto_pad: autoPads },
      { group: 2, strides: [2, 2] },
    ),
    one('Conv', [cube, noise(2, 3, 2)], { pads: [2, 1], dilations: [2] }),
    ...sweep(
      'ConvTranspose',
      [image, noise(2, 2, 3, 4), noise(4)],
      { auto_pad: autoPads },
      { group: 2, strides: [2, 3] },
    ),
    one('ConvTranspose', [cube, noise(3, 2, 3)], {
      strides: [3],
      pads: [1, 2],
      output_padding: [2],
      dilations: [2],
    }),
    ...sweep(
      'ConvTranspose',
      [cube, noise(3, 2, 3)],
      { output_shape: [[6], [10]] },
      { strides: [2] },
    ),
    ...sweep(
      'AveragePool',
      [image],
      {
        ceil_mode: flags,
        count_include_pad: flags,
        pads: [
          [0, 0, 0, 0],
          [1, 1, 1, 1],
          [0, 1, 2, 0],
        ],
        opset: [11, 19],
      },
      { kernel_shape: [3, 2], strides: [2, 2] },
    ),
    ...sweep(
      'AveragePool',
      [image],
      { ceil_mode: flags },
      { kernel_shape: [2, 2], strides: [2, 3], dilations: [2, 2] },
    ),
    ...['AveragePool', 'MaxPool'].flatMap((op) =>
      sweep(op, [image], { auto_pad: autoPads }, { kernel_shape: [3, 2], strides: [2, 2] }),
    ),
    ...sweep(
      'MaxPool',
      [image],
      { ceil_mode: flags, storage_order: flags },
      { kernel_shape: [3, 2], strides: [2, 3], pads: [1, 0, 1, 1], dilations: [1, 2], outputs: 2 },
    ),
    one('MaxPool', [image], {
      auto_pad: 'VALID',
      ceil_mode: 1,
      kernel_shape: [3, 2],
      strides: [2, 2],
    }),
    one('GlobalAveragePool', [image]),
    one('GlobalMaxPool', [cube]),
  ],

  resizing: [
    ...['half_pixel', 'half_pixel_symmetric', 'pytorch_half_pixel', 'asymmetric'].flatMap(
      (coordinate_transformation_mode) => [
        ...sweep(
          'Resize',
          [image, undefined, floats(1, 1, 1.75, 0.625)],
          { mode: ['nearest', 'linear', 'cubic'] },
          { coordinate_transformation_mode },
        ),
        one('Resize', [image, undefined, floats(1, 1, 2, 3)], {
          mode: 'linear',
          coordinate_transformation_mode,
        }),
      ],
    ),
    ...sweep('Resize', [image, undefined, undefined, ints(2, 2, 12, 3)], {
      nearest_mode: ['round_prefer_floor', 'round_prefer_ceil', 'floor', 'ceil'],
      coordinate_transformation_mode: ['asymmetric', 'align_corners'],
    }),
    ...sweep(
      'Resize',
      [image, undefined, undefined, ints(2, 2, 2, 4)],
      { mode: ['linear', 'cubic'] },
      { antialias: 1, exclude_outside: 1 },
    ),
    ...sweep(
      'Resize',
      [image, undefined, undefined, ints(9, 4)],
      { keep_aspect_ratio_policy: ['stretch', 'not_larger', 'not_smaller'] },
      { axes: [3, 2] },
    ),
    one('Resize', [image, undefined, floats(1, 1, 2, 2)], {
      mode: 'cubic',
      cubic_coeff_a: -0.5,
      exclude_outside: 1,
    }),
    one('Resize', [image, floats(0, 0, 0.25, 0.5, 1, 1, 1.5, 0.75), undefined, ints(2, 2, 4, 3)], {
      mode: 'linear',
      coordinate_transformation_mode: 'tf_crop_and_resize',
      extrapolation_value: 9,
    }),
    one('Resize', [image, floats(), floats(1, 1, 2, 0.5)], {
      opset: 11,
      coordinate_transformation_mode: 'tf_half_pixel_for_nn',
    }),
  ],

  normalising: [
    ...sweep(
      'BatchNormalization',
      [cube, noise(3), noise(3), noise(3), floats(1, 2, 0.1)],
      { opset: [11, 15] },
      { epsilon: 0.01 },
    ),
    one('BatchNormalization', [cube, noise(3), noise(3), noise(3), floats(1, 2, 0.1)], {
      training_mode: 1,
      momentum: 0.7,
      outputs: 3,
    }),
    one('InstanceNormalization', [image, noise(2), noise(2)]),
    one('GroupNormalization', [noise(2, 4, 3), noise(4), noise(4)], { num_groups: 2 }),
    one('LayerNormalization', [cube, noise(3, 4), noise(3, 4)], { axis: 1, outputs: 3 }),
    one('LayerNormalization', [cube, noise(2, 1, 4)]),
    one('RMSNormalization', [cube, noise(3, 4)], { opset: 23, axis: -2 }),
  ],

  recurrences: [
    ...['forward', 'reverse', 'bidirectional'].flatMap((direction) => [
      recurrent('RNN', 1, { direction }),
      recurrent('LSTM', 4, { direction }),
      ...flags.map((linear_before_reset) =>
        recurrent('GRU', 3, { direction, linear_before_reset }),
      ),
    ]),
    recurrent('LSTM', 4, { lengths: [2, 0, 4] }),
    recurrent('LSTM', 4, { clip: 0.4, input_forget: 1 }),
    recurrent('GRU', 3, {
      clip: 0.4,
      activations: ['HardSigmoid', 'LeakyRelu'],
      activation_alpha: [0.3, 0.1],
      activation_beta: [0.4],
    }),
    recurrent('LSTM', 4, {
      activations: ['Softsign', 'ScaledTanh', 'Affine'],
      activation_alpha: [0.5, 2],
      activation_beta: [3, 0.1],
    }),
  ],
};
