import type { NodeOf } from '../../ir/graph.ts';
import type { ConvAttrs, Padding } from '../../ir/ops.ts';
import { type Shape, sizeOf } from '../../ir/types.ts';
import type { Attributes, Wire } from './body.ts';
import { convAttributes, writeConv } from './convolutions.ts';
import { holdsFloats } from './elementwise.ts';
import { writePadding } from './padding.ts';
import { quantisedProduct } from './quantised.ts';
import { gru, lstm, rnn, writeRecurrence } from './recurrent.ts';
import { padsOf, poolFits } from './spatial.ts';
import { type Rule, scalar, type Writer } from './writer.ts';

/** What the layers record, over all of their composites. Each has only its own. */
interface Params extends ConvAttrs {
  readonly activation: 'tanh' | 'relu';
  readonly alignCorners: boolean;
  readonly alpha: number;
  readonly axes: readonly number[];
  readonly axis: number;
  readonly countPad: boolean;
  readonly eps: number;
  readonly factor: number;
  readonly max: number;
  readonly min: number;
  readonly mode: 'nearest' | 'linear';
  readonly outputPad: readonly number[];
  readonly pad: Padding;
  readonly scale: number | readonly number[];
  readonly size?: Shape;
  readonly slope: number;
  readonly window: Shape;
}

/** Gives undefined where ONNX's operator cannot take this case, to have the region inlined. */
type Named = (
  w: Writer,
  operands: Wire[],
  params: Params,
  node: NodeOf<'composite'>,
) => Wire | Wire[] | undefined;

function operator(op: string, attributes?: (params: Params) => Attributes): Named {
  return (w, operands, params) => w.op(op, operands, attributes?.(params));
}

function filled(w: Writer, value: number, like: Wire, shape: Shape): Wire {
  return w.expand(scalar(value, like.type), shape);
}

const linear: Named = (w, [x, weight, bias]) => {
  const narrow = quantisedProduct(w, x, weight, true);
  if (!narrow && x.shape!.length === 2) return w.op('Gemm', [x, weight, bias], { transB: 1 });
  const product = narrow ?? w.op('MatMul', [x, w.transpose(weight, [1, 0])]);
  return bias ? w.op('Add', [product, bias]) : product;
};

const meanPool: Named = (w, [x], { window, stride, pad, dilation, countPad }) => {
  if (!poolFits(window, stride, pad) || dilation.some((gap) => gap > 1)) return undefined;
  const attributes = { kernel_shape: window, strides: stride, pads: padsOf(pad) };
  return w.op('AveragePool', [x], { ...attributes, count_include_pad: Number(countPad) });
};

/** `Resize` divides by a rounded ratio, and so picks other elements at sizes such as 14 to 4. */
function nearestAt(w: Writer, x: Wire, size: Shape): Wire {
  return size.reduce((y, length, i) => {
    const scaled = w.op('Mul', [w.range(length, 'i64'), x.shape![i + 2]]);
    return w.op('Gather', [y, w.op('Div', [scaled, length])], { axis: i + 2 });
  }, x);
}

const upsample: Named = (w, [x], { mode, alignCorners, scale, size }, { outputs }) => {
  if (size && mode === 'nearest') return nearestAt(w, x, size);
  const linearly = alignCorners ? 'align_corners' : 'half_pixel';
  const attributes = {
    mode,
    coordinate_transformation_mode: mode === 'nearest' ? 'asymmetric' : linearly,
    nearest_mode: 'floor',
  };
  if (size) return w.op('Resize', [x, undefined, undefined, outputs[0].shape], attributes);
  const values = [1, 1, scale].flat();
  const scales: Wire = { type: 'f32', shape: [values.length], literal: { values } };
  return w.op('Resize', [x, undefined, scales], attributes);
};

const named: Readonly<Record<string, Named>> = {
  linear,
  conv: (w, operands, params, { inputs }) => writeConv(w, operands, params, inputs[1]),
  convTranspose: (w, operands, { outputPad, ...params }, { inputs }) => {
    if (outputPad.some((amount, i) => amount >= params.stride[i])) return undefined;
    return w.op('ConvTranspose', operands, {
      ...convAttributes(params, inputs[1]),
      output_padding: outputPad,
    });
  },
  pad: (w, [x], _, node) => writePadding(w, x, node),
  flatten: operator('Flatten', () => ({ axis: 1 })),
  meanPool,
  globalMeanPool: operator('GlobalAveragePool'),
  globalMaxPool: operator('GlobalMaxPool'),
  upsample,
  pixelShuffle: (w, [x], { factor }) =>
    x.shape!.length === 4 && holdsFloats(x)
      ? w.op('DepthToSpace', [x], { blocksize: factor, mode: 'CRD' })
      : undefined,

  softmax: operator('Softmax', ({ axis }) => ({ axis })),
  logSoftmax: operator('LogSoftmax', ({ axis }) => ({ axis })),
  layerNorm: (w, [x, weight, bias], { eps, axes }) =>
    w.op('LayerNormalization', [x, weight ?? filled(w, 1, x, x.shape!.slice(axes[0])), bias], {
      axis: -axes.length,
      epsilon: { float: eps },
    }),
  rmsNorm: (w, [x, weight, bias], { eps, axes }) => {
    if (w.opset < 23) return undefined;
    const scale = weight ?? filled(w, 1, x, x.shape!.slice(axes[0]));
    const y = w.op('RMSNormalization', [x, scale], { axis: -axes.length, epsilon: { float: eps } });
    return bias ? w.op('Add', [y, bias]) : y;
  },
  instanceNorm: (w, [x, weight, bias], { eps }) => {
    const channels = [x.shape![1]];
    const affine = [weight ?? filled(w, 1, x, channels), bias ?? filled(w, 0, x, channels)];
    return w.op('InstanceNormalization', [x, ...affine], { epsilon: { float: eps } });
  },
  batchNorm: operator('BatchNormalization', ({ eps }) => ({ epsilon: { float: eps } })),

  leakyRelu: operator('LeakyRelu', ({ slope }) => ({ alpha: { float: slope } })),
  elu: operator('Elu', ({ alpha }) => ({ alpha: { float: alpha } })),
  celu: (w, [x], { alpha }) =>
    x.type === 'f32' ? w.op('Celu', [x], { alpha: { float: alpha } }) : undefined,
  selu: operator('Selu'),
  relu6: (w, [x]) => w.op('Clip', [x, 0, 6]),
  hardTanh: (w, [x], { min, max }) => w.op('Clip', [x, min, max]),
  hardSigmoid: operator('HardSigmoid', () => ({ alpha: { float: 1 / 6 }, beta: { float: 1 / 2 } })),
  hardSwish: operator('HardSwish'),
  swish: (w, [x]) => w.op('Mul', [x, w.op('Sigmoid', [x])]),
  softplus: operator('Softplus'),
  mish: (w, [x]) => w.op('Mul', [x, w.op('Tanh', [w.op('Softplus', [x])])]),
  softsign: operator('Softsign'),
  gelu: (w, [x]) => (w.opset < 20 ? undefined : w.op('Gelu', [x], { approximate: 'tanh' })),
  geluErf: (w, [x]) => {
    if (w.opset >= 20) return w.op('Gelu', [x]);
    // The form that runtimes recognise and fuse.
    const gate = w.op('Add', [w.op('Erf', [w.op('Div', [x, Math.SQRT2])]), 1]);
    return w.op('Mul', [w.op('Mul', [x, gate]), 0.5]);
  },

  lstm: (w, operands, _, node) => writeRecurrence(w, operands, node, lstm),
  gru: (w, operands, _, node) => writeRecurrence(w, operands, node, gru),
  rnn: (w, operands, { activation }, node) =>
    writeRecurrence(w, operands, node, rnn(activation === 'relu' ? 'Relu' : 'Tanh')),
};

/** ONNX Runtime has f64 kernels for these, and their regions would serve no better. */
const namedInF64 = new Set(['linear', 'softmax', 'logSoftmax', 'pad']);

export const composite: Rule<'composite'> = (w, operands, node) => {
  const { name, params } = node.attrs;
  const takesWhole =
    Object.hasOwn(named, name) &&
    (operands[0].type !== 'f64' || namedInF64.has(name)) &&
    node.inputs.every(({ shape }) => sizeOf(shape) !== 0);
  const whole = takesWhole
    ? named[name](w, operands, params as unknown as Params, node)
    : undefined;
  return whole ?? w.inline(node.regions[0], operands);
};
