// jax-js moves an array into each operation, so every use but the last takes `.ref`.
import { lax, nn, numpy as np } from '@jax-js/jax';
import type { Gpt, LayerSpec } from '../workloads.ts';

export type Weights = Record<string, np.Array>;

function linear(weights: Weights, name: string, x: np.Array): np.Array {
  return np.dot(x, weights[`${name}.weight`]).add(weights[`${name}.bias`]);
}

function applyLayer(weights: Weights, name: string, layer: LayerSpec, x: np.Array): np.Array {
  switch (layer.type) {
    case 'dense':
      return layer.relu ? nn.relu(linear(weights, name, x)) : linear(weights, name, x);
    case 'conv': {
      const { kernel, stride, groups } = layer;
      const pad: [number, number] = [(kernel - 1) / 2, (kernel - 1) / 2];
      const y = lax.convGeneralDilated(x, weights[`${name}.weight`], [stride, stride], [pad, pad], {
        featureGroupCount: groups,
      });
      return nn.relu(y.add(weights[`${name}.bias`].reshape([-1, 1, 1])));
    }
    case 'maxPool':
      return lax.reduceWindow(x, np.max, [2, 2], [2, 2]);
    case 'flatten':
      return x.reshape([x.shape[0], -1]);
  }
}

export function network(layers: readonly LayerSpec[], weights: Weights, input: np.Array): np.Array {
  return layers.reduce(
    (x, layer, index) => applyLayer(weights, `layers.${index}`, layer, x),
    input,
  );
}

function layerNorm(weights: Weights, name: string, x: np.Array): np.Array {
  const normal = nn.standardize(x, -1, { epsilon: 1e-5 });
  return normal.mul(weights[`${name}.weight`]).add(weights[`${name}.bias`]);
}

export function transformer(sizes: Gpt, weights: Weights, tokens: np.Array): np.Array {
  const { batch, context, width, heads } = sizes;
  const embedded = np.take(weights['tokens.weight'], tokens, 0);
  let x = embedded.add(weights.positions).reshape([-1, width]);
  for (let index = 0; index < sizes.blocks; index++) {
    const block = `blocks.${index}`;
    const normed = layerNorm(weights, `${block}.attentionNorm`, x.ref);
    const [q, k, v] = ['query', 'key', 'value'].map((name) =>
      linear(weights, `${block}.${name}`, normed.ref).reshape([batch, context, heads, -1]),
    );
    normed.dispose();
    const mixed = nn.dotProductAttention(q, k, v, { isCausal: true }).reshape([-1, width]);
    x = x.add(linear(weights, `${block}.merge`, mixed));
    const hidden = linear(
      weights,
      `${block}.expand`,
      layerNorm(weights, `${block}.mlpNorm`, x.ref),
    );
    x = x.add(linear(weights, `${block}.contract`, nn.gelu(hidden, { approximate: true })));
  }
  return linear(weights, 'head', layerNorm(weights, 'norm', x));
}

export function crossEntropy(logits: np.Array, labels: np.Array): np.Array {
  const [count, classes] = logits.shape;
  return nn
    .logSoftmax(logits, -1)
    .mul(nn.oneHot(labels.reshape([-1]), classes))
    .sum()
    .mul(-1 / count);
}
