import test from 'ava';
import * as nn from '../../nn/index.ts';
import { dim, seed, spec, stack, trace } from '../../tracer/index.ts';
import { assertClose } from '../support/devices.ts';
import { checkAtLengths, sample, withGradient } from '../support/named.ts';

console.warn = () => {};

const at = (names, ...rows) =>
  rows.map((row) => Object.fromEntries(names.map((name, i) => [name, row[i]])));
const kinds = {
  rows: { specs: [spec(['n', 4])], lengths: at(['n'], [1], [2], [7], [17], [130]) },
  sequences: {
    specs: [spec(['n', 't', 4])],
    lengths: at(['n', 't'], [1, 1], [2, 5], [3, 17], [1, 128], [2, 131]),
  },
  images: {
    specs: [spec(['n', 4, 'h', 'w'])],
    lengths: at(
      ['n', 'h', 'w'],
      [1, 1, 1],
      [2, 1, 2],
      [1, 4, 6],
      [2, 5, 7],
      [3, 12, 9],
      [1, 3, 19],
    ),
  },
  tokens: { specs: [spec(['n', 't'], 'i32')], lengths: at(['n', 't'], [1, 1], [2, 5], [3, 17]) },
};

const layers = {
  rows: () => [
    new nn.Dense(4, 3, { activation: nn.gelu }),
    new nn.Scale(4),
    new nn.BatchNorm(4),
    new nn.Dropout(0.3),
    new nn.AlphaDropout(0.3),
    new nn.LSTMCell(4, 3),
    new nn.GRUCell(4, 3),
    new nn.RNNCell(4, 3),
    new nn.WeightNorm(new nn.Dense(4, 2)),
    new nn.Maxout(new nn.Dense(4, 2), new nn.Dense(4, 2)),
  ],
  sequences: () => [
    new nn.LayerNorm(4),
    new nn.RMSNorm(4),
    new nn.RNN(4, 3),
    new nn.GRU(4, 3, { layers: 2 }),
    new nn.LSTM(4, 3, { bidirectional: true }),
    new nn.MultiHeadAttention(4, { heads: 2 }),
    new nn.MultiHeadAttention(4, { heads: 2, causal: true, dropout: 0.2 }),
  ],
  images: () => [
    new nn.Conv([3, 3], 4, 5),
    new nn.Conv([3, 2], 4, 6, { pad: 'same', stride: 2, groups: 2 }),
    new nn.Conv([2, 2], 4, 3, { pad: 1, dilation: 2 }),
    new nn.DepthwiseConv([3, 3], 4, 8, { pad: 1 }),
    new nn.ConvTranspose([3, 4], 4, 3, { stride: 2, pad: 1 }),
    new nn.ConvTranspose([3, 3], 4, 2, { stride: 2, pad: 'same' }),
    new nn.MaxPool([2, 2]),
    new nn.MaxPool([3, 3], { stride: 2, pad: 'same' }),
    new nn.MeanPool([3, 2], { pad: 'same', countPad: false }),
    new nn.GlobalMaxPool(),
    new nn.GlobalMeanPool(),
    new nn.AdaptiveMaxPool([2, 3]),
    new nn.AdaptiveMeanPool([3, 2]),
    new nn.BatchNorm(4),
    new nn.InstanceNorm(4),
    new nn.GroupNorm(4, 2),
    new nn.PixelShuffle(2),
    new nn.Upsample({ scale: 2 }),
    new nn.Upsample({ scale: 1.5 }),
    new nn.Upsample({ size: [5, 3] }),
    new nn.Upsample({ scale: 1.5, mode: 'linear' }),
    new nn.Upsample({ size: [4, 7], mode: 'linear', alignCorners: true }),
  ],
  tokens: () => [
    new nn.Embedding(4, 3),
    new nn.EmbeddingBag(4, 3),
    new nn.EmbeddingBag(4, 3, { mode: 'max' }),
  ],
};

for (const [kind, make] of Object.entries(layers)) {
  seed(0);
  make().forEach((layer, i) => {
    test.serial(
      `${layer.describe()} (${i}) takes ${kind} of any size, forward and backward`,
      async (t) => {
        const { specs, lengths } = kinds[kind];
        await checkAtLengths(
          t,
          withGradient((x, own) => own.forward(x), layer),
          specs,
          lengths,
          { tolerance: 2e-3 },
        );
      },
    );
  });
}

test.serial('running statistics count the lengths of each call', async (t) => {
  const [named, exact] = [0, 1].map(() => nn.trainMode(new nn.BatchNorm(4)));
  const step = await trace(named, spec(['n', 4, 't'])).compile({ device: 'wasm' });
  for (const shape of [
    [2, 4, 1],
    [3, 4, 5],
  ]) {
    await step(sample(shape));
    exact.forward(sample(shape));
  }
  await t.throwsAsync(step(sample([1, 4, 1])), {
    message: /With n = 1, t = 1: .*more than one value per channel/s,
  });
  await assertClose(t, named.runningVar, exact.runningVar);
});

test.serial('attention takes masks, and queries and keys of different lengths', async (t) => {
  const specs = [
    spec([1, 2, 'q', 4]),
    spec([1, 1, 'k', 4]),
    spec(['q', 'k'], 'bool'),
    spec([1, 1, 1, 'k']),
  ];
  const f = (q, k, mask, bias) =>
    nn.attention(q, k, k, { mask }).add(nn.attention(q, k, k, { mask: bias, causal: true }));
  await checkAtLengths(
    t,
    withGradient(f),
    specs,
    at(['q', 'k'], [1, 1], [5, 3], [200, 7], [129, 140]),
    { tolerance: 2e-3 },
  );
});

test.serial('ragged bags take any number of indices and of bags', async (t) => {
  for (const mode of ['mean', 'max']) {
    const f = withGradient(
      (ids, starts, bag) => bag.forward(ids, starts.sort()),
      new nn.EmbeddingBag(4, 3, { mode }),
    );
    await checkAtLengths(
      t,
      f,
      [spec(['ids'], 'i32'), spec(['bags'], 'i32')],
      at(['ids', 'bags'], [4, 1], [9, 3]),
    );
  }
});

test.serial('losses take any batch, and any number of classes', async (t) => {
  const {
    binaryCrossEntropy,
    binaryFocal,
    crossEntropy,
    dice,
    focal,
    hinge,
    huber,
    klDivergence,
    logitBinaryCrossEntropy,
    logitCrossEntropy,
    mae,
    mse,
    msle,
    poisson,
    siameseContrastive,
    squaredHinge,
    tversky,
  } = nn;
  const ofLabels = [crossEntropy, dice, focal, klDivergence, logitCrossEntropy, tversky];
  const others = [
    binaryCrossEntropy,
    binaryFocal,
    hinge,
    huber,
    logitBinaryCrossEntropy,
    mae,
    mse,
    msle,
    poisson,
    siameseContrastive,
    squaredHinge,
  ];
  const f = (x, y, labels) => {
    const [p, target] = [nn.softmax(x), nn.labelSmoothing(nn.softmax(y), 0.1)];
    const sparse = ofLabels.map((loss) => loss(p, labels));
    return stack([
      ...sparse,
      ...[...ofLabels, ...others].map((loss) => loss(p, target)),
      nn.oneHot(labels, x.shape[1]).mul(x).sum(),
    ]);
  };
  const scores = spec(['n', dim('classes', { min: 4 })]);
  await checkAtLengths(
    t,
    withGradient(f),
    [scores, scores, spec(['n'], 'i32')],
    at(['n', 'classes'], [1, 4], [5, 7], [18, 33]),
    { tolerance: 2e-3 },
  );
});
