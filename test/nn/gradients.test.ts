import test from 'ava';
import { grad, jvp, randn, seed, stack, tensor, trace, treeLeaves, treeMap, vmap } from 'tracefuse';
import * as nn from 'tracefuse/nn';
import { assertClose } from '../support/devices.ts';

const labels = () => tensor([2, 0, 1], { dtype: 'i32' });
const rowMask = () =>
  tensor([true, false, true, false, false, false, true, true, true], { shape: [3, 3] });
const probabilities = (loss) => (x) => loss(nn.softmax(x), nn.softmax(x.flip([0])));
const train = (layer) => nn.trainMode(layer);

/** A layer or a function, and the shape of its input. */
const cases = {
  softmax: () => [(x) => nn.softmax(x, 0), [3, 2]],
  logSoftmax: () => [nn.logSoftmax, [2, 3]],
  gelu: () => [nn.gelu, [5]],
  geluErf: () => [nn.geluErf, [5]],
  mish: () => [nn.mish, [5]],
  logCosh: () => [nn.logCosh, [5]],
  LayerNorm: () => [new nn.LayerNorm(4), [2, 4]],
  'LayerNorm of one row': () => [new nn.LayerNorm(4, { bias: false }), [4]],
  RMSNorm: () => [new nn.RMSNorm([2, 2], { bias: true }), [2, 2, 2]],
  BatchNorm: () => [train(new nn.BatchNorm(2, { trackStats: false })), [3, 2, 2]],
  GroupNorm: () => [new nn.GroupNorm(4, 2), [2, 4, 2]],
  'GroupNorm of single channels': () => [new nn.GroupNorm(2, 2), [2, 2, 3]],
  InstanceNorm: () => [new nn.InstanceNorm(2, { affine: true }), [2, 2, 3]],
  WeightNorm: () => [new nn.WeightNorm(new nn.Conv([2], 2, 2)), [1, 2, 3]],
  Scale: () => [new nn.Scale(3, { activation: nn.swish }), [2, 3]],
  Maxout: () => [new nn.Maxout(() => new nn.Dense(2, 2), 3), [2, 2]],
  ConvTranspose: () => [new nn.ConvTranspose([3], 1, 2, { stride: 2, pad: 'same' }), [1, 1, 3]],
  LSTM: () => [new nn.LSTM(2, 2, { bidirectional: true }), [1, 3, 2]],
  GRU: () => [new nn.GRU(2, 2), [1, 3, 2]],
  'masked attention': () => [
    (x) => nn.attention(x, x.sin(), x.cos(), { mask: rowMask() }),
    [1, 2, 3, 2],
  ],
  'attention in blocks': () => [
    (x) => nn.attention(x, x.sin(), x, { causal: true }),
    [1, 1, 131, 1],
  ],
  logitCrossEntropy: () => [(x) => nn.logitCrossEntropy(x, labels()), [3, 4]],
  logitBinaryCrossEntropy: () => [
    (x) => nn.logitBinaryCrossEntropy(x, nn.sigmoid(x.flip([0]))),
    [4],
  ],
  ...Object.fromEntries(
    [
      'msle',
      'hinge',
      'squaredHinge',
      'focal',
      'binaryFocal',
      'dice',
      'tversky',
      'siameseContrastive',
    ].map((name) => [name, () => [probabilities(nn[name]), [2, 3]]]),
  ),
};

const randomLike = (tree) => treeMap((leaf) => randn(leaf.shape, 'f64'), tree);
const dot = (a, b) =>
  treeLeaves(treeMap((x, y) => x.mul(y).sum(), a, b)).reduce((x, y) => x.add(y));

function centralDifference(f, point, direction) {
  const at = (step) => f(treeMap((x, d) => x.add(d.mul(step)), point, direction));
  return at(1e-6).sub(at(-1e-6)).div(2e-6);
}

for (const [name, make] of Object.entries(cases)) {
  test.serial(`${name}: derivatives nest, and agree with finite differences`, async (t) => {
    seed(1);
    const [step, shape] = make();
    const point = randomLike([new nn.Chain(step), randn(shape)]);
    const [u, v] = [randomLike(point), randomLike(point)];
    const f = ([model, x]) => model.forward(x).add(0.5).sin().sum();
    const slope = (at) => dot(grad(f)(at), u);
    const inputGrad = grad((x) => f([point[0], x]));
    const inputs = [point[1], u[1]];
    const check = () => ({
      reverse: [slope(point), centralDifference(f, point, u)],
      forward: [jvp(f, point, u)[1], slope(point)],
      second: [dot(grad(slope)(point), v), centralDifference(slope, point, v)],
      mixed: [jvp(slope, point, v)[1], dot(grad(slope)(point), v)],
      batched: [
        vmap(inputGrad)(stack(inputs, 0)),
        stack(
          inputs.map((x) => inputGrad(x)),
          0,
        ),
      ],
    });
    const results = await (await trace(check).compile({ device: 'reference' }))();
    for (const [kind, [actual, expected]] of Object.entries(results)) {
      await assertClose(t, actual, expected, 1e-6, kind);
    }
  });
}

test('smooth activations have true second derivatives at 0', async (t) => {
  const curvature = (f) => grad(grad((x) => f(x)))(tensor(0));
  await assertClose(
    t,
    stack([nn.softplus, nn.logSigmoid, nn.logCosh].map(curvature), 0),
    [0.25, -0.25, 1],
  );
});
