import test from 'ava';
import {
  arange,
  grad,
  ones,
  randn,
  Rng,
  seed,
  spec,
  stack,
  tensor,
  trace,
  vjp,
  where,
  zeros,
} from 'tracefuse';
import * as nn from 'tracefuse/nn';
import { assertClose, devices, prepareDevices } from '../support/devices.ts';

test.before(() => prepareDevices());

const ints = (values) => tensor(values, { dtype: 'i32' });
const sumGrad = (f, x) => grad((input) => f(input).sum())(x);

/** Each row: its inputs, what to compute from them, and the right result. */
const edgeCases = () => ({
  'activations far out': [
    [tensor([-1e30, -1000, 44, 1000])],
    (x) =>
      stack(
        [
          nn.tanh(x),
          nn.sigmoid(x),
          nn.gelu(x),
          nn.geluErf(x),
          nn.softplus(x),
          nn.mish(x),
          nn.elu(x),
        ],
        0,
      ),
    [[-1, -1, 1, 1], [0, 0, 1, 1], ...Array(4).fill([0, 0, 44, 1000]), [-1, -1, 44, 1000]],
  ],
  'their gradients': [
    [tensor([-1e30, -1000, 44, 1e30])],
    (x) => {
      const ramps = [nn.gelu, nn.geluErf, nn.softplus, nn.mish, nn.swish, nn.elu, nn.hardSwish];
      return stack(
        [nn.tanh, nn.sigmoid, nn.logCosh, ...ramps].map((f) => sumGrad(f, x)),
        0,
      );
    },
    [[0, 0, 0, 0], [0, 0, 0, 0], [-1, -1, 1, 1], ...Array(7).fill([0, 0, 1, 1])],
  ],
  'NaN comes through activations': [
    [tensor([NaN])],
    (x) =>
      stack(
        [
          nn.relu,
          nn.relu6,
          nn.leakyRelu,
          nn.elu,
          nn.gelu,
          nn.softplus,
          nn.hardSigmoid,
          nn.softShrink,
        ].map((f) => f(x)),
        1,
      )
        .isNaN()
        .all(),
    true,
  ],
  'softmax of large and masked logits': [
    [tensor([[1000, 1000, -Infinity]])],
    (x) => nn.softmax(x),
    [[0.5, 0.5, 0]],
  ],
  'attention where a whole row is masked': [
    [
      ones([1, 1, 2, 2]),
      tensor([
        [true, false],
        [false, false],
      ]),
      tensor([
        [0, -Infinity],
        [-Infinity, -Infinity],
      ]),
    ],
    (x, ...masks) =>
      stack(
        masks.flatMap((mask) => {
          const attend = (y) => nn.attention(y, y, y, { mask });
          return [attend(x), sumGrad(attend, x)];
        }),
        0,
      ).reshape([4, 4]),
    Array(4).fill([1, 1, 0, 0]),
  ],
  'LayerNorm of a small spread about a large mean': [
    [new nn.LayerNorm(4), tensor([40000, 40001, 40002, 40003])],
    (norm, x) => norm.forward(x),
    [-1.341635, -0.447212, 0.447212, 1.341635],
  ],
  'norms of f16 accumulate in f32': [
    [
      nn.f16([new nn.LayerNorm(2), new nn.RMSNorm(2), new nn.GroupNorm(2, 1)]),
      tensor([[-795, 795]], { dtype: 'f16' }),
    ],
    (norms, x) =>
      stack(
        norms.map((norm) => norm.forward(x).squeeze(0)),
        0,
      ),
    Array(3).fill([-1, 1]),
  ],
  'the gradient of overlapping max pooling': [
    [tensor([[[1, 5, 2]]])],
    (x) => sumGrad((y) => nn.maxPool(y, [2], { stride: 1 }), x),
    [[[0, 2, 0]]],
  ],
  'padding takes no gradient from max pooling, even over -Infinity': [
    [
      tensor([
        [
          [
            [-Infinity, -Infinity],
            [-Infinity, -Infinity],
          ],
        ],
      ]),
    ],
    (x) => sumGrad((y) => nn.maxPool(y, [2, 2], { pad: 1 }), x),
    [
      [
        [
          [1, 1],
          [1, 1],
        ],
      ],
    ],
  ],
  'a label out of range gives NaN, in the gradient too': [
    [zeros([3, 2]), ints([1, 2, -1])],
    (z, labels) => {
      const losses = [nn.logitCrossEntropy, nn.crossEntropy, nn.focal, nn.klDivergence].map(
        (loss) => loss(z.add(0.5), labels, { agg: 'none' }),
      );
      const gradient = grad((logits) => nn.logitCrossEntropy(logits, labels))(z).sum(1);
      return stack([...losses, gradient], 0).isNaN();
    },
    Array(5).fill([false, true, true]),
  ],
  'losses of certain predictions': [
    [tensor([[0, 1]]), tensor([[0, -Infinity]])],
    (p, z) =>
      stack(
        [
          ...[nn.crossEntropy, nn.binaryCrossEntropy, nn.klDivergence].map((loss) => loss(p, p)),
          ...[nn.focal, nn.binaryFocal].map((loss) => loss(p, p, { gamma: 0.5 })),
          nn.logitCrossEntropy(z, p.flip([1])),
          nn.logitBinaryCrossEntropy(p.mul(2000).sub(1000), p),
        ],
        0,
      ),
    Array(7).fill(0),
  ],
});

for (const device of devices) {
  test.serial(`edge cases on ${device}`, async (t) => {
    const rows = Object.entries(edgeCases());
    const all = (inputs) => rows.map(([, [, compute]], i) => compute(...inputs[i]));
    const results = await (
      await trace(all).compile({ device })
    )(rows.map(([, [inputs]]) => inputs));
    for (const [i, [name, [, , expected]]] of rows.entries()) {
      await assertClose(t, results[i], expected, 1e-5, name);
    }
  });
}

test.serial('the losses that PyTorch lacks follow their formulas', async (t) => {
  const p = [0.2, 0.7, 0.1, 0.5, 0.1, 0.4];
  const y = [0, 1, 0, 0, 0, 1];
  const sum = (term) => p.reduce((total, value, i) => total + term(value, y[i]), 0);
  const eps = 2 ** -23;
  const shared = sum((a, b) => a * b);
  const focal = (r) => -((1 - r) ** 2) * Math.log(r);
  const expected = {
    msle: sum((a, b) => Math.log((a + eps) / (b + eps)) ** 2) / 6,
    hinge: sum((a, b) => Math.max(0, 1 - a * b)) / 6,
    squaredHinge: sum((a, b) => Math.max(0, 1 - a * b) ** 2) / 6,
    binaryFocal: sum((a, b) => focal(b ? a : 1 - a)) / 6,
    siameseContrastive: sum((a, b) => (1 - b) * a ** 2 + b * Math.max(0, 1 - a) ** 2) / 6,
    focal: sum((a, b) => b * focal(a)) / 2,
    dice: 1 - (2 * shared + 1) / (sum((a, b) => a * a + b * b) + 1),
    tversky: 1 - (shared + 1) / (sum((a, b) => a * b + 0.7 * (1 - b) * a + 0.3 * b * (1 - a)) + 1),
  };
  const [prediction, target] = [p, y].map((values) => tensor(values, { shape: [2, 3] }));
  for (const [name, value] of Object.entries(expected)) {
    await assertClose(t, nn[name](prediction, target), value);
  }
  for (const name of ['focal', 'dice', 'tversky']) {
    await assertClose(t, nn[name](prediction, ints([1, 2])), expected[name]);
  }
  await assertClose(t, nn.mse(prediction, 1, { agg: (losses) => losses.max() }), 0.81);
  await assertClose(t, nn.crossEntropy(prediction, 0, { agg: 'sum' }), -Math.log(0.1));
});

test.serial('pooling a whole channel gives the gradient to the first of tied maxima', async (t) => {
  const x = tensor([1, 5, 5, 2], { shape: [1, 1, 2, 2] });
  for (const pool of [new nn.GlobalMaxPool(), new nn.AdaptiveMaxPool(1)]) {
    await assertClose(t, grad((x) => pool.forward(x).sum())(x).reshape([4]), [0, 1, 0, 0]);
  }
});

test.serial('oneHot and oneCold are inverses', async (t) => {
  t.deepEqual(await nn.oneHot([2, 0], 3).array(), [
    [0, 0, 1],
    [1, 0, 0],
  ]);
  t.deepEqual(await nn.oneCold(nn.oneHot(tensor([[1, 2]]), 3)).array(), [[1, 2]]);
  t.throws(() => nn.oneHot([3], 3), { message: /from 0 to 2, not 3/ });
});

test.serial("'same' padding sets the lengths", (t) => {
  const lengthOf = (layer) => nn.outputShape(layer, [1, 1, 32])[2];
  t.is(lengthOf(new nn.ConvTranspose([4], 1, 1, { stride: 2, pad: 'same' })), 64);
  t.is(lengthOf(new nn.ConvTranspose([2], 1, 1, { stride: 3, pad: 'same' })), 96);
  t.is(lengthOf(new nn.Conv([4], 1, 1, { stride: 3, dilation: 2, pad: 'same' })), 11);
  t.is(lengthOf(new nn.MaxPool(3, { stride: 1, pad: 'same' })), 32);
  t.is(lengthOf(new nn.Conv([1], 1, 1, { pad: [[1, 2]] })), 35);
});

test.serial('attention in blocks equals attention by its formula', async (t) => {
  seed(0);
  const inputs = [
    randn([1, 2, 131, 3]),
    randn([1, 1, 140, 3]),
    randn([1, 1, 140, 2]),
    randn([131, 140]),
  ];
  const cotangent = randn([1, 2, 131, 2]);
  const visible = () => arange(140).le(arange(131).unsqueeze(1));
  const plain = ([q, k, v, bias]) => {
    const scores = q
      .matmul(k.transpose([0, 1, 3, 2]))
      .div(Math.sqrt(3))
      .add(bias);
    return nn.softmax(where(visible(), scores, -Infinity)).matmul(v);
  };
  const blocked = ([q, k, v, mask]) => nn.attention(q, k, v, { mask, causal: true });
  const withGradients = (f) => {
    const [y, pullback] = vjp(f, inputs);
    return [y, ...pullback(cotangent)];
  };
  const [actual, expected] = await (
    await trace(() => [blocked, plain].map(withGradients)).compile({ device: 'wasm' })
  )();
  for (const [i, value] of expected.entries()) await assertClose(t, actual[i], value, 1e-4);
});

test.serial('attention in blocks drops the same weights forward and backward', async (t) => {
  seed(0);
  const [x, v] = [randn([1, 1, 130, 2]), randn([1, 1, 130, 2])];
  const [y, pullback] = vjp((values) => nn.attention(x, x, values, { dropout: 0.5 }), v);
  // The result is linear in the values.
  await assertClose(t, pullback(x).mul(v).sum(), y.mul(x).sum(), 1e-4);
  t.true((await nn.mae(y, nn.attention(x, x, v)).item()) > 0.01);
});

async function statsOf(f, ...specs) {
  return (await trace(f, ...specs).compile({ device: 'wasm' })).stats;
}

test.serial('softmax, the norms and Dense are one kernel each', async (t) => {
  const dense = new nn.Dense(64, 8, { activation: nn.relu });
  for (const step of [nn.softmax, nn.logSoftmax, new nn.LayerNorm(64), new nn.RMSNorm(64), dense]) {
    t.is((await statsOf(new nn.Chain(step), spec([32, 64]))).kernels, 1);
  }
});

test.serial("attention's memory is linear in the context", async (t) => {
  const step = grad((x) => nn.attention(x, x, x, { causal: true }).sum());
  const arenaAt = async (time) => (await statsOf((x) => step(x), spec([1, 2, time, 8]))).arenaBytes;
  t.true((await arenaAt(4096)) <= 4.5 * (await arenaAt(1024)));
});

test.serial('embeddings and class indices build no one-hot matrix', async (t) => {
  const [count, classes] = [512, 1000];
  const oneHotBytes = 4 * count * classes;
  const embed = (model, ids) => grad((m) => m.forward(ids).square().sum())(model);
  const embedding = await statsOf(embed, new nn.Embedding(classes, 4), spec([count], 'i32'));
  t.true(embedding.arenaBytes < oneHotBytes / 10);
  const classify = (z, labels) => grad((logits) => nn.logitCrossEntropy(logits, labels))(z);
  const loss = await statsOf(classify, spec([count, classes]), spec([count], 'i32'));
  t.true(loss.arenaBytes < oneHotBytes / 10);
});

async function moments(values) {
  const data = [...(await values.data())];
  const mean = data.reduce((a, b) => a + b) / data.length;
  const std = Math.sqrt(data.reduce((a, b) => a + (b - mean) ** 2, 0) / data.length);
  return { mean, std, min: Math.min(...data), max: Math.max(...data) };
}

const near = (t, actual, expected, tolerance) =>
  t.true(
    Math.abs(actual - expected) < tolerance,
    `${actual} is not within ${tolerance} of ${expected}`,
  );

test.serial('initialisers have their variances and bounds', async (t) => {
  seed(0);
  const [fanIn, fanOut] = [20 * 9, 60 * 9];
  const variances = {
    glorotUniform: 2 / (fanIn + fanOut),
    glorotNormal: 2 / (fanIn + fanOut),
    kaimingUniform: 2 / fanIn,
    kaimingNormal: 2 / fanIn,
    lecunNormal: 1 / fanIn,
  };
  for (const [name, variance] of Object.entries(variances)) {
    const { mean, std, max } = await moments(nn[name]([60, 20, 3, 3]));
    near(t, mean / std, 0, 0.04);
    near(t, std / Math.sqrt(variance), 1, 0.03);
    t.is(max <= Math.sqrt(3 * variance), name.endsWith('Uniform'), name);
  }
  const doubled = new nn.Dense(100, 100, { init: nn.lecunNormal({ gain: 2 }) });
  near(t, (await moments(doubled.weight)).std, 0.2, 0.006);
  const own = () => nn.glorotNormal([3], { rng: new Rng(4) }).array();
  t.deepEqual(await own(), await own());
});

test.serial('truncatedNormal has the moments of its distribution', async (t) => {
  seed(0);
  const both = await moments(nn.truncatedNormal([10000]));
  t.true(both.min > -2 && both.max < 2);
  near(t, both.std, 0.8796, 0.02);
  const half = await moments(
    nn.truncatedNormal([10000], { mean: 1, std: 0.1, lo: 1, hi: Infinity }),
  );
  t.true(half.min >= 1);
  near(t, half.mean, 1 + 0.1 * Math.sqrt(2 / Math.PI), 0.002);
  t.throws(() => nn.truncatedNormal([1], { mean: 10 }), { message: /within 4 std/ });
});

test.serial('orthogonal, sparse and identity weights have their structure', async (t) => {
  const wide = nn.orthogonal([3, 2, 2], { gain: 2 }).reshape([3, 4]);
  await assertClose(t, wide.matmul(wide.transpose()), [
    [4, 0, 0],
    [0, 4, 0],
    [0, 0, 4],
  ]);
  const tall = nn.orthogonal([5, 2]);
  await assertClose(t, tall.transpose().matmul(tall), [
    [1, 0],
    [0, 1],
  ]);
  const zeroCounts = nn.sparseInit([100, 3], { sparsity: 0.07 }).eq(0).cast('i32').sum(0);
  t.deepEqual(await zeroCounts.array(), [7, 7, 7]);
  const x = randn([1, 2, 4, 4]);
  const identity = new nn.Conv([3, 2], 2, 2, { pad: 'same', init: nn.identityInit });
  await assertClose(t, identity.forward(x), x);
});

test.serial('dropout keeps its moments', async (t) => {
  seed(0);
  const dropped = nn.trainMode(new nn.Dropout(0.25)).forward(ones([10000]));
  const { mean, min, max } = await moments(dropped);
  near(t, mean, 1, 0.02);
  t.deepEqual([min, max], [0, Math.fround(4 / 3)]);
  const alpha = await moments(nn.trainMode(new nn.AlphaDropout(0.3)).forward(randn([10000])));
  near(t, alpha.mean, 0, 0.04);
  near(t, alpha.std, 1, 0.04);
  const channels = nn.dropout(ones([4, 8, 5]), 0.5, { axes: [0, 1] });
  await assertClose(t, channels.min(2), channels.max(2));
});
