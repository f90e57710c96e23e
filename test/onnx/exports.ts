import * as nn from '../../nn/index.ts';
import {
  arange,
  concat,
  cond,
  einsum,
  eye,
  grad,
  ones,
  scan,
  spec,
  stack,
  tensor,
  treeLeaves,
  vmap,
  where,
  randn,
  zeros,
} from '../../tracer/index.ts';

/** A case: a model, and its inputs, where a length given by name is dynamic. */
function of(model, ...inputs) {
  // Biases and running statistics start at 0 or 1, where a mistake in their order would not show.
  for (const leaf of treeLeaves(model)) {
    if (leaf.dtype === 'f32' && leaf.rank === 1) leaf.assign(randn(leaf.shape).abs().add(0.5));
  }
  return {
    model,
    inputs: inputs.map((input) => (Array.isArray(input) ? { shape: input, dtype: 'f32' } : input)),
  };
}

export function specsAt({ inputs }, sizes) {
  return inputs.map(({ shape, dtype }) =>
    spec(
      shape.map((length) => sizes[length] ?? length),
      dtype,
    ),
  );
}

export function dynamicAxesOf({ inputs }) {
  return inputs.map(({ shape }) =>
    Object.fromEntries(Object.entries(shape).filter(([, length]) => typeof length === 'string')),
  );
}

const rows = ['n', 6];
const sequences = ['n', 't', 4];
const images = ['n', 4, 'h', 'w'];
const tokens = { shape: ['n', 't'], dtype: 'i32' };

const activations =
  `celu elu gelu geluErf glu hardSigmoid hardSwish hardTanh leakyRelu lisht logCosh logSigmoid
  mish relu relu6 selu sigmoid softplus softShrink softsign swish tanh tanhShrink softmax logSoftmax`.split(
    /\s+/,
  );

function transformer() {
  const fields = {
    embed: new nn.Embedding(9, 4),
    places: randn([16, 4]),
    norm: new nn.LayerNorm(4),
    attend: new nn.MultiHeadAttention(4, { heads: 2, causal: true }),
  };
  return nn.compact(fields, (self, ids) => {
    const x = self.embed.forward(ids).add(self.places.slice([0, ids.shape[1]]));
    return x.add(self.attend.forward(self.norm.forward(x))).matmul(self.embed.weight.transpose());
  });
}

/** Each is named after the layer that it tests, with a word or two after that. */
export const layers = {
  Dense: () => of(new nn.Dense(6, 3, { activation: nn.relu }), rows),
  'Dense on sequences': () => of(new nn.Dense(4, 3), sequences),
  'Dense in f16': () =>
    of(nn.f16(new nn.Dense(6, 3, { activation: nn.gelu })), { shape: rows, dtype: 'f16' }),
  'Chain in f64': () =>
    of(
      nn.f64(
        new nn.Chain(new nn.Conv([3], 4, 2), new nn.LayerNorm(3), nn.elu, new nn.MeanPool([2])),
      ),
      { shape: ['n', 4, 5], dtype: 'f64' },
    ),
  Bilinear: () => of(new nn.Bilinear(6, 2, 3), rows, ['n', 2]),
  Scale: () => of(new nn.Scale(6), rows),
  Embedding: () => of(new nn.Embedding(5, 3), tokens),
  EmbeddingBag: () => of(new nn.EmbeddingBag(9, 3), tokens),
  Chain: () =>
    of(
      new nn.Chain(
        new nn.Conv([3, 3], 1, 2, { pad: 1 }),
        new nn.MaxPool([2, 2]),
        nn.flatten,
        new nn.Dense(18, 3),
      ),
      ['n', 1, 6, 6],
    ),
  Parallel: () =>
    of(new nn.Parallel((a, b) => concat([a, b], 1), new nn.Dense(6, 2), new nn.Dense(6, 3)), rows),
  SkipConnection: () => of(new nn.SkipConnection(new nn.Dense(6, 6)), rows),
  Maxout: () => of(new nn.Maxout(new nn.Dense(6, 2), new nn.Dense(6, 2)), rows),
  PairwiseFusion: () =>
    of(new nn.PairwiseFusion((a, b) => a.add(b), new nn.Dense(6, 6), new nn.Dense(6, 2)), rows),
  Conv: () =>
    of(
      new nn.Conv([3, 2], 4, 6, {
        stride: [2, 1],
        pad: [
          [1, 2],
          [0, 1],
        ],
        dilation: [1, 2],
        groups: 2,
      }),
      images,
    ),
  'Conv padded to the same': () =>
    of(new nn.Conv([3, 4], 4, 2, { stride: 2, pad: 'same' }), images),
  'Conv of volumes': () => of(new nn.Conv([2, 2, 2], 1, 2, { bias: false }), ['n', 1, 3, 3, 3]),
  ConvTranspose: () =>
    of(new nn.ConvTranspose([3, 3], 4, 2, { stride: 2, pad: 1, outputPad: 1, groups: 2 }), images),
  'ConvTranspose with gaps': () =>
    of(new nn.ConvTranspose([1], 4, 2, { stride: 2, outputPad: 3 }), ['n', 4, 't']),
  DepthwiseConv: () => of(new nn.DepthwiseConv([3, 3], 4, { pad: 'same' }), images),
  MaxPool: () => of(new nn.MaxPool([3, 2], { stride: 2, pad: 1 }), images),
  MeanPool: () => of(new nn.MeanPool([3, 3], { stride: 2, pad: 1, countPad: false }), images),
  'MeanPool with dilation': () => of(new nn.MeanPool([2, 2], { dilation: 2, pad: 1 }), images),
  GlobalMaxPool: () => of(new nn.GlobalMaxPool(), images),
  GlobalMeanPool: () => of(new nn.GlobalMeanPool(), images),
  AdaptiveMaxPool: () => of(new nn.AdaptiveMaxPool([2, 3]), ['n', 2, 5, 7]),
  AdaptiveMeanPool: () => of(new nn.AdaptiveMeanPool([2, 3]), ['n', 2, 5, 7]),
  Upsample: () => of(new nn.Upsample(2), images),
  'Upsample linearly': () => of(new nn.Upsample({ size: [7, 9], mode: 'bilinear' }), images),
  'Upsample by corners': () =>
    of(new nn.Upsample(3, { mode: 'linear', alignCorners: true }), ['n', 2, 't']),
  'Upsample to a size': () => of(new nn.Upsample({ size: [4, 2] }), ['n', 1, 14, 't']),
  'Upsample by a fraction': () => of(new nn.Upsample(1.5), ['n', 2, 3, 5]),
  PixelShuffle: () => of(new nn.PixelShuffle(2), images),
  BatchNorm: () => of(nn.trainMode(new nn.BatchNorm(4)), images),
  LayerNorm: () => of(new nn.LayerNorm(4), sequences),
  'LayerNorm with no weights': () => of(new nn.LayerNorm([2, 3], { affine: false }), ['n', 2, 3]),
  RMSNorm: () => of(new nn.RMSNorm(4), sequences),
  GroupNorm: () => of(new nn.GroupNorm(4, 2), images),
  InstanceNorm: () => of(new nn.InstanceNorm(4), images),
  WeightNorm: () => of(new nn.WeightNorm(new nn.Dense(6, 3)), rows),
  Dropout: () => of(nn.trainMode(new nn.Dropout(0.5)), rows),
  AlphaDropout: () => of(new nn.AlphaDropout(0.5), rows),
  LSTM: () => of(new nn.LSTM(4, 3, { layers: 2, bidirectional: true }), sequences),
  'LSTM with state': () =>
    of(
      nn.compact({ lstm: new nn.LSTM(4, 3) }, (self, x, h, c) => self.lstm.run(x, [h, c])),
      sequences,
      ['n', 3],
      ['n', 3],
    ),
  GRU: () => of(new nn.GRU(4, 3, { bidirectional: true }), sequences),
  RNN: () => of(new nn.RNN(4, 3, { activation: nn.relu, bias: false }), sequences),
  'RNN with any activation': () => of(new nn.RNN(4, 3, { activation: nn.softsign }), sequences),
  LSTMCell: () => of(new nn.LSTMCell(6, 3), rows),
  GRUCell: () => of(new nn.GRUCell(6, 3), rows, ['n', 3]),
  RNNCell: () => of(new nn.RNNCell(6, 3), rows),
  MultiHeadAttention: () =>
    of(new nn.MultiHeadAttention(4, { heads: 2 }), sequences, ['n', 'w', 4]),
  TransformerBlock: () =>
    of(
      new nn.TransformerBlock(4, { heads: 2, kvHeads: 1, gated: true, rotary: true, causal: true }),
      sequences,
    ),
  'Layer of a transformer': () => of(transformer(), tokens),
};

export const functions = {
  activations: () => of((x) => activations.map((name) => nn[name](x.mul(4))), rows),
  losses: () =>
    of((x, y) => [nn.mse(x, y), nn.huber(x, y), nn.logitCrossEntropy(x, y.argMax(1))], rows, rows),
  'masked attention': () =>
    of((q, mask) => nn.attention(q, q, q, { mask }), ['n', 2, 't', 3], {
      shape: ['n', 1, 't', 't'],
      dtype: 'bool',
    }),
  'means and variances': () =>
    of((x) => [x.mean(0), x.mean(), x.std([0, 1]), x.variance(undefined, { ddof: 1 })], sequences),
  'sizes as numbers': () =>
    of((x) => {
      const [n, t] = x.shape;
      return [
        x.mul(n),
        x.div(Math.sqrt(t)),
        x.mul(1 / (n * t)),
        x.add(n + t),
        x.mul(t ** -0.5),
        x.sub(2 * t - 3),
      ];
    }, sequences),
  reshapes: () =>
    of(
      (x) => [
        x.reshape([-1]),
        x.reshape([-1, 2]),
        x.transpose([1, 0, 2]).reshape([x.shape[0], x.shape[1], 2, 2]),
        x.tile([2, 1, 1]),
        stack([x, x], 1),
      ],
      sequences,
    ),
  slices: () =>
    of(
      (x) => [
        x.slice(null, -1),
        x.slice(null, [1, undefined, 2]),
        x.flip([0, 1]),
        x.slice(null, [0, Math.ceil(x.shape[1] / 2)]),
        x.split(2, 2),
      ],
      sequences,
    ),
  'slices that clamp': () =>
    of((x) => {
      const first = x.slice(null, [0, 8]);
      return [first.mean(1), first.reshape([...first.shape, 1]), x.slice(null, [-4, null]).mean(1)];
    }, sequences),
  'padding to a multiple': () =>
    of(
      (x) =>
        x
          .pad([
            [0, 0],
            [0, (4 - (x.shape[1] % 4)) % 4],
            [0, 0],
          ])
          .mean(1),
      sequences,
    ),
  shifts: () =>
    of((x) => concat([zeros([x.shape[0], 1, 4]), x.slice(null, [0, -1])], 1), sequences),
  pads: () =>
    of(
      (x) =>
        ['constant', 'edge', 'wrap', 'symmetric'].map((mode) =>
          x.pad(
            [
              [0, 0],
              [2, 1],
              [1, 0],
            ],
            { mode },
          ),
        ),
      sequences,
    ),
  reflection: () =>
    of(
      (x) =>
        x.pad(
          [
            [0, 0],
            [0, 0],
            [2, 1],
            [1, 2],
          ],
          { mode: 'reflect' },
        ),
      images,
    ),
  counting: () =>
    of((x) => {
      const t = x.shape[1];
      const listed = tensor(Array.from({ length: t }, (_, i) => 2 * i + 1));
      return [x.sum([0, 2]).add(arange(t)).add(listed), eye(t), ones([t, t]).tril(), x.cumSum(1)];
    }, sequences),
  ordering: () =>
    of((x) => [x.sort(1), x.argMax(), x.argMin(0), x.topK(2), x.max(1), x.logSumExp(0)], sequences),
  indexing: () =>
    of(
      (x, i) => [
        x.takeAlong(i.unsqueeze(2), 2),
        x.take(i, 1),
        zeros([5, 4]).scatterAdd(i, x, 0),
        nn.oneHot(i, 8),
      ],
      sequences,
      tokens,
    ),
  products: () =>
    of((x) => [einsum('ntd,nsd->nts', x, x), vmap((m) => m.transpose().matmul(m))(x)], sequences),
  scan: () =>
    of(
      (x) =>
        scan(
          (sum, row) => [sum.add(row).tanh(), row.mean(0).add(sum)],
          zeros([x.shape[0], 4]),
          x.transpose([1, 0, 2]),
          { reverse: true },
        ),
      sequences,
    ),
  cond: () =>
    of(
      (x) =>
        [0, 1].map((sign) =>
          cond(
            x
              .square()
              .sum()
              .gt(-sign)
              .and(x.min().lt(sign * 9 - 8)),
            () => x.mean(0),
            () => x.max(0),
          ),
        ),
      sequences,
    ),
  gradient: () =>
    of(
      grad((x) => where(x.gt(0), x.square(), x).mean()),
      sequences,
    ),
};
