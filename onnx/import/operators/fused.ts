// What ONNX Runtime's optimiser makes of several operators.
import { range } from '../../../ir/shapes.ts';
import * as nn from '../../../nn/functional/activations.ts';
import { full, type Tensor } from '../../../tracer/index.ts';
import type { Call, Operator, Operators } from '../call.ts';
import { hardSigmoid } from './activations.ts';
import { iota } from './making.ts';
import { normaliseTrailing } from './normalisations.ts';

function biased(node: Call, x: Tensor, position: number): Tensor {
  const bias = node.optional(position);
  return bias ? x.add(bias) : x;
}

function skipping(name: 'layerNorm' | 'rmsNorm'): Operator {
  return (node) => {
    const [x, skip, scale] = node.inputs(3);
    const isCentred = name === 'layerNorm';
    const sum = biased(node, x.add(skip), isCentred ? 4 : 3);
    const params = { eps: node.number('epsilon', 1e-12), axes: [x.rank - 1] };
    const results = normaliseTrailing(
      name,
      params,
      sum,
      [scale, isCentred ? node.optional(3) : undefined],
      node.outputCount > 1,
    );
    return [...results, sum];
  };
}

function turned(node: Call, x: Tensor, side: 'A' | 'B'): Tensor {
  const batched = node.flag(`transBatch${side}`)
    ? x.transpose([...range(1, x.rank - 1), 0, x.rank - 1])
    : x;
  return node.flag(`trans${side}`) && x.rank > 1 ? batched.moveAxis(-1, -2) : batched;
}

export const fused: Operators = {
  'com.microsoft.BiasGelu': (node) => nn.geluErf(node.x.add(node.input(1))),
  'com.microsoft.FastGelu': (node) => nn.gelu(biased(node, node.x, 1)),
  'com.microsoft.Gelu': (node) => nn.geluErf(node.x),
  'com.microsoft.QuickGelu': (node) =>
    node.x.mul(nn.sigmoid(node.x.mul(node.number('alpha', 1.702)))),
  'com.microsoft.SkipLayerNormalization': skipping('layerNorm'),
  'com.microsoft.SkipSimplifiedLayerNormalization': skipping('rmsNorm'),

  'com.microsoft.FusedMatMul': (node) =>
    turned(node, node.x, 'A')
      .matmul(turned(node, node.input(1), 'B'))
      .mul(node.number('alpha', 1)),

  'com.microsoft.EmbedLayerNormalization': (node) => {
    const { x: ids } = node;
    const words = node
      .input(2)
      .take(ids)
      .add(node.input(3).take(node.optional(8) ?? iota([ids.shape[1]], 0)));
    const sum = node.optional(4) ? words.add(node.input(4).take(node.input(1))) : words;
    const params = { eps: node.number('epsilon', 1e-12), axes: [2] };
    const [y] = normaliseTrailing(
      'layerNorm',
      params,
      sum,
      [node.input(5), node.optional(6)],
      false,
    );
    return [y, node.optional(7)?.eq(1).cast('i32').sum(1) ?? full([ids.shape[0]], 0, 'i32'), sum];
  },

  'tracefuse.Activation': (node) => {
    const { x } = node;
    const name = node.choice('activation', [
      '',
      'Clip',
      'HardSigmoid',
      'LeakyRelu',
      'Relu',
      'Sigmoid',
      'Softplus',
      'Softsign',
      'Tanh',
    ]);
    const [alpha, beta] = node.numbers('activation_params') ?? [
      node.number('activation_alpha', 0),
      node.number('activation_beta', 0),
    ];
    if (name === 'Clip') return x.clip(alpha, beta);
    if (name === 'HardSigmoid') return hardSigmoid(x, alpha, beta);
    if (name === 'LeakyRelu') return nn.leakyRelu(x, alpha);
    return name ? node.like(name, [x]) : x;
  },

  'tracefuse.MoveChannels': (node) => {
    const to = node.number('to');
    return node.flag('channels_last') ? node.x.moveAxis(-to, to) : node.x;
  },
};
