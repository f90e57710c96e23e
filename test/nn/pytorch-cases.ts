import { readFileSync } from 'node:fs';
import { tensor, trace, treeLeaves, valueAndGrad, stopGradient } from 'tracefuse';
import * as nn from 'tracefuse/nn';
import { assertClose } from '../support/devices.ts';

export const expected = JSON.parse(
  readFileSync(new URL('fixtures/pytorch.json', import.meta.url), 'utf8'),
);

/** The same values as `pattern` in fixtures/pytorch.py. */
function pattern(shape, name, adjust = (value) => value) {
  const salt = [...name].reduce((sum, letter) => sum + letter.charCodeAt(0), 0);
  const length = shape.reduce((a, b) => a * b, 1);
  const values = Array.from({ length }, (_, i) => adjust(Math.sin(0.37 * i * i + 1.3 * i + salt)));
  return tensor(values, { shape });
}

const ints = (values) => tensor(values, { dtype: 'i32' });
const tokens = () => ints([1, 3, 1, 0, 4, 2]).reshape([2, 3]);
const labels = () => ints([2, 0, 3]);
const forward = (model, ...inputs) => model.forward(...inputs);
const layer = (make, call = forward) => ({ make, call });
const fn = (f) =>
  layer(
    () => ({}),
    (_, ...inputs) => f(...inputs),
  );

const dense = {
  Dense: layer(() => new nn.Dense(3, 2)),
  Bilinear: layer(() => new nn.Bilinear(3, 2, 2)),
  Embedding: layer(
    () => new nn.Embedding(5, 2),
    (m) => m.forward(tokens()),
  ),
};
for (const mode of ['mean', 'sum', 'max']) {
  const make = () => new nn.EmbeddingBag(5, 2, { mode });
  dense[`EmbeddingBag ${mode}`] = layer(make, (m) => m.forward(tokens()));
  dense[`EmbeddingBag ${mode} with offsets`] = layer(make, (m) =>
    m.forward(tokens().reshape([6]), ints([0, 2, 2, 5])),
  );
}

const spatial = {
  'Conv 1-D': layer(() => new nn.Conv([3], 2, 2, { stride: 2, pad: 2, dilation: 2 })),
  'Conv 2-D grouped': layer(
    () => new nn.Conv([2, 3], 4, 2, { stride: [1, 2], pad: [0, 1], groups: 2 }),
  ),
  'Conv 3-D': layer(() => new nn.Conv([2, 2, 2], 1, 2)),
  'Conv same': layer(() => new nn.Conv([4], 1, 2, { pad: 'same' })),
  DepthwiseConv: layer(() => new nn.DepthwiseConv([2, 2], 2, 4)),
  'ConvTranspose 1-D': layer(
    () =>
      new nn.ConvTranspose([3], 4, 2, { stride: 2, pad: 1, outputPad: 1, groups: 2, dilation: 2 }),
  ),
  'ConvTranspose 2-D': layer(() => new nn.ConvTranspose([4, 4], 2, 1, { stride: 2, pad: 1 })),
  'ConvTranspose dilated past its stride': layer(
    () => new nn.ConvTranspose([2], 1, 1, { outputPad: 1, dilation: 2 }),
  ),
  MaxPool: layer(() => new nn.MaxPool([3, 3], { stride: 2, pad: 1 })),
  'MaxPool 3-D': layer(() => new nn.MaxPool([2, 2, 2])),
  MeanPool: layer(() => new nn.MeanPool([3, 3], { stride: 2, pad: 1 })),
  'MeanPool without padding counted': layer(
    () => new nn.MeanPool([3], { stride: 2, pad: 1, countPad: false }),
  ),
  GlobalMaxPool: layer(() => new nn.GlobalMaxPool()),
  GlobalMeanPool: layer(() => new nn.GlobalMeanPool()),
  AdaptiveMaxPool: layer(() => new nn.AdaptiveMaxPool([3, 2])),
  AdaptiveMeanPool: layer(() => new nn.AdaptiveMeanPool([3, 4])),
  'Upsample nearest': layer(() => new nn.Upsample([2, 3])),
  'Upsample nearest to a size': layer(() => new nn.Upsample({ size: [7] })),
  'Upsample bilinear': layer(() => new nn.Upsample(2, { mode: 'bilinear' })),
  'Upsample by a fraction': layer(() => new nn.Upsample({ scale: 1.5, mode: 'linear' })),
  'Upsample aligned': layer(
    () => new nn.Upsample({ size: [3, 5], mode: 'linear', alignCorners: true }),
  ),
  PixelShuffle: layer(() => new nn.PixelShuffle(2)),
};

const norms = {
  'BatchNorm training': layer(() => new nn.BatchNorm(2)),
  'BatchNorm training on features': layer(
    () => new nn.BatchNorm(3, { momentum: 0.3, affine: false }),
  ),
  'BatchNorm testing': layer(() => nn.testMode(new nn.BatchNorm(2))),
  LayerNorm: layer(() => new nn.LayerNorm(4)),
  'LayerNorm over two axes': layer(() => new nn.LayerNorm([2, 3], { eps: 0.1 })),
  GroupNorm: layer(() => new nn.GroupNorm(4, 2)),
  InstanceNorm: layer(() => new nn.InstanceNorm(2)),
  'InstanceNorm tracking': layer(() => new nn.InstanceNorm(2, { affine: true, trackStats: true })),
  RMSNorm: layer(() => new nn.RMSNorm(4, { eps: 1e-3 })),
};

const recurrent = {
  'RNN relu without bias': layer(() => new nn.RNN(2, 3, { activation: nn.relu, bias: false })),
};
for (const kind of ['RNN', 'GRU', 'LSTM']) {
  const pack = (state) => (kind === 'LSTM' ? state : state[0]);
  recurrent[kind] = layer(() => new nn[kind](3, 2));
  recurrent[`${kind} stacked both ways`] = layer(
    () => new nn[kind](1, 2, { layers: 2, bidirectional: true }),
    (m, x, ...state) => m.run(x, pack(state)),
  );
  recurrent[`${kind}Cell`] = layer(
    () => new nn[`${kind}Cell`](3, 2),
    (m, x, ...state) => m.forward(x, pack(state)),
  );
}

const twoHeads = (options) => () => new nn.MultiHeadAttention(4, { heads: 2, ...options });
const attention = {
  'self-attention': layer(twoHeads()),
  'causal attention': layer(twoHeads(), (m, x) => m.forward(x, { causal: true })),
  'cross-attention with padding': layer(twoHeads(), (m, q, k) => {
    const mask = tensor([true, true, false, true, false, false], { shape: [2, 1, 3] });
    return [m.forward(q, k, { mask }), m.attentionWeights(q, k, { mask })];
  }),
  'attention across sizes with an added mask': layer(
    twoHeads({ keySize: 3, valueSize: 2, bias: false }),
    (m, q, k, v, mask) => m.forward(q, k, v, { mask }),
  ),
};

const points = [-7, -3, -1.7, -1, -0.5, -0.2, 0, 0.3, 0.5, 1, 2.2, 3, 6, 8];
const atPoints = (f) => fn((x) => f(x.sub(stopGradient(x)).add(tensor(points))));
const activations = {
  celu: atPoints((x) => nn.celu(x, 2)),
  softmax: fn((x) => nn.softmax(x, 1)),
  logSoftmax: fn(nn.logSoftmax),
};
const plainActivations = `relu leakyRelu relu6 elu selu gelu geluErf sigmoid logSigmoid hardSigmoid tanh
  hardTanh swish hardSwish mish softplus softsign softShrink tanhShrink lisht logCosh glu`;
for (const name of plainActivations.split(/\s+/)) activations[name] = atPoints(nn[name]);

const losses = {
  mse: fn(nn.mse),
  mae: fn(nn.mae),
  huber: fn((p, y) => nn.huber(p, y, { delta: 0.7, agg: 'sum' })),
  'logitCrossEntropy of labels': fn((z) => nn.logitCrossEntropy(z, labels())),
  'logitCrossEntropy of pixels': fn((z) =>
    nn.logitCrossEntropy(z, tokens(), { axis: 1, agg: 'none' }),
  ),
  'logitCrossEntropy of weights': fn((z, y) => nn.logitCrossEntropy(z, y.abs())),
  'logitCrossEntropy smoothed': fn((z) =>
    nn.logitCrossEntropy(z, nn.labelSmoothing(nn.oneHot(labels(), 4), 0.2)),
  ),
  crossEntropy: fn((z) => nn.crossEntropy(nn.softmax(z), labels())),
  binaryCrossEntropy: fn((z, y) => nn.binaryCrossEntropy(nn.sigmoid(z), y.abs())),
  logitBinaryCrossEntropy: fn((z, y) => nn.logitBinaryCrossEntropy(z, nn.sigmoid(y))),
  klDivergence: fn((z, y) => nn.klDivergence(nn.softmax(z), nn.softmax(y))),
  poisson: fn((z, y) => nn.poisson(z.exp(), y.abs())),
};

export const groups = { dense, spatial, norms, recurrent, attention, activations, losses };

/** Gives a function that computes all that the fixture holds, by the fixture's names. */
function prepare(name, { make, call }) {
  const { inputs: shapes, scale, weightGrads, state } = expected[name];
  const model = make();
  const weights = Object.entries({ ...weightGrads, ...state }).map(([key, { shape }]) => [
    key,
    pattern(shape, key, (value) => value + (key === 'runningVar' ? 2 : 0)),
  ]);
  nn.loadState(model, Object.fromEntries(weights));
  const inputs = shapes.map((shape, i) => pattern(shape, `input${i}`, (value) => value * scale));
  const objective = ([m, xs]) => {
    const outputs = treeLeaves(call(m, ...xs));
    const sums = outputs.map((y, i) => y.mul(pattern(y.shape, `output${i}`)).sum());
    return [sums.reduce((a, b) => a.add(b)), outputs];
  };
  return () => {
    const [[, outputs], [grads, inputGrads]] = valueAndGrad(objective)([model, inputs]);
    return { outputs, inputGrads, weightGrads: nn.stateDict(grads), state: nn.stateDict(model) };
  };
}

async function compare(t, name, actual) {
  for (const part of ['outputs', 'inputGrads', 'weightGrads', 'state']) {
    for (const [key, { shape, values }] of Object.entries(expected[name][part])) {
      const label = `${name}: ${part}.${key}`;
      await assertClose(t, actual[part][key], tensor(values, { shape }), 1e-4, label);
    }
  }
}

/** Compares a group of cases with PyTorch: as one program for `device`, or else outside a trace. */
export async function assertMatchesPyTorch(t, group, device?) {
  const cases = Object.entries(groups[group]);
  const runs = cases.map(([name, subject]) => prepare(name, subject));
  const runAll = () => runs.map((run) => run());
  const results = device ? await (await trace(runAll).compile({ device }))() : runAll();
  for (const [i, [name]] of cases.entries()) await compare(t, name, results[i]);
}
