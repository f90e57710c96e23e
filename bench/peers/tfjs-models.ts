import * as tf from '@tensorflow/tfjs';
import type { ConvSpec, Gpt, LayerSpec } from '../workloads.ts';

export type Weights = Record<string, tf.Tensor>;

/** Rearranges our tensors once, before any timing, into the channels-last form of TensorFlow.js. */
export function toChannelsLast(tensors: Weights, layers: readonly LayerSpec[]): Weights {
  const result = { ...tensors };
  if (tensors.x.rank === 4) result.x = tf.transpose(tensors.x, [0, 2, 3, 1]);
  let channels = 0;
  for (const [index, layer] of layers.entries()) {
    const name = `layers.${index}.weight`;
    if (layer.type === 'conv') {
      result[name] = tf.transpose(tensors[name], layer.groups > 1 ? [2, 3, 0, 1] : [2, 3, 1, 0]);
      channels = layer.outputs;
    } else if (layers[index - 1]?.type === 'flatten') {
      const [outputs] = tensors[name].shape;
      const byPixel = tf.transpose(tf.reshape(tensors[name], [outputs, channels, -1]), [0, 2, 1]);
      result[name] = tf.reshape(byPixel, [outputs, -1]);
    }
  }
  return result;
}

function linear(weights: Weights, name: string, x: tf.Tensor, relu = false): tf.Tensor {
  return tf.fused.matMul({
    a: x,
    b: weights[`${name}.weight`],
    bias: weights[`${name}.bias`],
    activation: relu ? 'relu' : 'linear',
  });
}

function conv(
  weights: Weights,
  name: string,
  { kernel, stride, groups }: ConvSpec,
  x: tf.Tensor,
): tf.Tensor {
  return (groups > 1 ? tf.fused.depthwiseConv2d : tf.fused.conv2d)({
    x: x as tf.Tensor4D,
    filter: weights[`${name}.weight`] as tf.Tensor4D,
    bias: weights[`${name}.bias`],
    strides: stride,
    pad: (kernel - 1) / 2,
    activation: 'relu',
  });
}

export function network(
  layers: readonly LayerSpec[],
  weights: Weights,
  input: tf.Tensor,
): tf.Tensor {
  return layers.reduce((x, layer, index) => {
    switch (layer.type) {
      case 'dense':
        return linear(weights, `layers.${index}`, x, layer.relu);
      case 'conv':
        return conv(weights, `layers.${index}`, layer, x);
      case 'maxPool':
        return tf.maxPool(x as tf.Tensor4D, 2, 2, 'valid');
      case 'flatten':
        return tf.reshape(x, [x.shape[0], -1]);
    }
  }, input);
}

function layerNorm(weights: Weights, name: string, x: tf.Tensor): tf.Tensor {
  const centred = tf.sub(x, tf.mean(x, -1, true));
  const normal = tf.mul(centred, tf.rsqrt(tf.add(tf.mean(tf.square(centred), -1, true), 1e-5)));
  return tf.add(tf.mul(normal, weights[`${name}.weight`]), weights[`${name}.bias`]);
}

function gelu(x: tf.Tensor): tf.Tensor {
  const inner = tf.mul(x, tf.add(tf.mul(tf.square(x), 0.044715), 1));
  return tf.mul(x, tf.sigmoid(tf.mul(inner, 2 * Math.sqrt(2 / Math.PI))));
}

export function transformer(sizes: Gpt, weights: Weights, tokens: tf.Tensor): tf.Tensor {
  const { batch, context, width, heads } = sizes;
  const time = tf.range(0, context);
  const mask = tf.mul(tf.relu(tf.sub(time, tf.reshape(time, [-1, 1]))), -1e9);
  // The Wasm backend has no kernel for the derivative of a gather, so the embedding is a product.
  const embedded = tf.matMul(oneHot(tokens, sizes.vocabulary), weights['tokens.weight']);
  let x = tf.reshape(tf.add(tf.reshape(embedded, [batch, context, width]), weights.positions), [
    -1,
    width,
  ]);
  for (let index = 0; index < sizes.blocks; index++) {
    const block = `blocks.${index}`;
    const normed = layerNorm(weights, `${block}.attentionNorm`, x);
    const [q, k, v] = ['query', 'key', 'value'].map((name) =>
      tf.transpose(
        tf.reshape(linear(weights, `${block}.${name}`, normed), [batch, context, heads, -1]),
        [0, 2, 1, 3],
      ),
    );
    const scores = tf.add(tf.mul(tf.matMul(q, k, false, true), (width / heads) ** -0.5), mask);
    const mixed = tf.transpose(tf.matMul(tf.softmax(scores), v), [0, 2, 1, 3]);
    x = tf.add(x, linear(weights, `${block}.merge`, tf.reshape(mixed, [-1, width])));
    const hidden = linear(weights, `${block}.expand`, layerNorm(weights, `${block}.mlpNorm`, x));
    x = tf.add(x, linear(weights, `${block}.contract`, gelu(hidden)));
  }
  return linear(weights, 'head', layerNorm(weights, 'norm', x));
}

function oneHot(labels: tf.Tensor, classes: number): tf.Tensor {
  return tf.cast(tf.oneHot(tf.reshape(labels, [-1]), classes), 'float32');
}

export function crossEntropy(logits: tf.Tensor, labels: tf.Tensor): tf.Scalar {
  return tf.losses.softmaxCrossEntropy(oneHot(labels, logits.shape[1] ?? 0), logits);
}
