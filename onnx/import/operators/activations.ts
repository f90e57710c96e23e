import { sizeOf } from '../../../ir/types.ts';
import * as nn from '../../../nn/functional/activations.ts';
import { logSoftmax, softmax } from '../../../nn/functional/softmax.ts';
import { where, type Tensor } from '../../../tracer/index.ts';
import type { Operator, Operators } from '../call.ts';
import { inFloats, unary } from './arithmetic.ts';
import { iota } from './making.ts';

export function hardSigmoid(x: Tensor, alpha: number, beta: number): Tensor {
  const isUsual = alpha === Math.fround(1 / 6) && beta === 0.5;
  return isUsual ? nn.hardSigmoid(x) : x.mul(alpha).add(beta).clip(0, 1);
}

export function thresholdedRelu(x: Tensor, alpha: number): Tensor {
  return where(x.gt(alpha), x, 0);
}

/** Before opset 13, all the axes from `axis` on count as one. */
function normalising(f: (x: Tensor, axis: number) => Tensor): Operator {
  return (node) => {
    const { x } = node;
    // ONNX Runtime's quantised softmax names the opset that it follows.
    if (node.number('opset', node.opset) >= 13) return f(x, node.axis(-1));
    const axis = node.axis(1);
    return f(x.reshape([...x.shape.slice(0, axis), sizeOf(x.shape.slice(axis))]), axis).reshape(
      x.shape,
    );
  };
}

export const activations: Operators = {
  Celu: (node) => nn.celu(node.x, node.number('alpha', 1)),
  Elu: (node) => nn.elu(node.x, node.number('alpha', 1)),
  Gelu: (node) =>
    (node.choice('approximate', ['none', 'tanh']) === 'tanh' ? nn.gelu : nn.geluErf)(node.x),
  Hardmax: normalising((x, axis) =>
    iota(x.shape, axis)
      .eq(x.argMax(axis, { keepDims: true }))
      .cast(x.dtype),
  ),
  HardSigmoid: (node) => hardSigmoid(node.x, node.number('alpha', 0.2), node.number('beta', 0.5)),
  HardSwish: unary(nn.hardSwish),
  LeakyRelu: (node) => nn.leakyRelu(node.x, node.number('alpha', 0.01)),
  LogSoftmax: normalising(logSoftmax),
  Mish: unary(nn.mish),
  PRelu: (node) => {
    const [x, slope] = node.inputs(2);
    return where(x.gt(0), x, x.mul(slope));
  },
  Relu: unary(nn.relu),
  Selu: (node) =>
    nn.elu(node.x, node.number('alpha', nn.seluAlpha)).mul(node.number('gamma', nn.seluScale)),
  Shrink: (node) => {
    const [x, bias, limit] = [node.x, node.number('bias', 0), node.number('lambd', 0.5)];
    return inFloats(x, (v) => where(v.lt(-limit), v.add(bias), where(v.gt(limit), v.sub(bias), 0)));
  },
  Sigmoid: unary(nn.sigmoid),
  Softmax: normalising(softmax),
  Softplus: unary(nn.softplus),
  Softsign: unary(nn.softsign),
  Swish: (node) =>
    node.number('alpha', 1) === 1
      ? nn.swish(node.x)
      : node.x.mul(nn.sigmoid(node.x.mul(node.number('alpha')))),
  ThresholdedRelu: (node) => thresholdedRelu(node.x, node.number('alpha', 1)),
};
