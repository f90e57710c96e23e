import { inspect } from 'node:util';
import test from 'ava';
import { concat, grad, ones, randn, remat, Rng, seed, spec, stopGradient, tensor } from 'tracefuse';
import { trace, treeMap, treePaths, zeros } from 'tracefuse';
import * as nn from 'tracefuse/nn';
import { assertClose } from '../support/devices.ts';

const times = (factor) => (x) => x.mul(factor);
const gradientsOf = (model, x) => grad((m) => m.forward(x).square().sum())(model);
const mlp = () => new nn.Chain(new nn.Dense(2, 2), nn.tanh, new nn.Dense(2, 2));

class Block extends nn.Layer {
  parts = { inner: [new nn.Dense(2, 3), new nn.Dense(3, 2)] };
  gain = ones([2]);
  offset = ones([2]);
  factor = 1;

  trainableFields() {
    return ['parts', 'gain'];
  }

  forward(x) {
    return this.transform(x).mul(this.gain).add(this.offset).mul(this.factor);
  }

  transform(x) {
    return this.parts.inner.reduce((y, layer) => layer.forward(y), x);
  }
}

test.beforeEach(() => seed(0));

test.serial('containers route their inputs', async (t) => {
  const [one, ten] = [tensor([1]), tensor([10])];
  const add = (a, b) => a.add(b);
  const named = new nn.Chain({ double: times(2), shift: (x) => x.add(1) });
  const results = [
    named.forward(one),
    named.slice(1).forward(one),
    ...named.activations(ten),
    new nn.Chain().forward(one),
    new nn.Chain([add, times(2)]).forward(one, ten),
    new nn.Parallel(add, times(2), times(3)).forward(one),
    new nn.Parallel(add, times(2), times(3)).forward(one, ten),
    new nn.Parallel(add, times(2)).forward([one, ten]),
    new nn.SkipConnection(times(5)).forward(one),
    new nn.SkipConnection(times(5), (y, x) => y.sub(x)).forward(one),
    new nn.Maxout(times(-1), times(7)).forward(one),
    ...new nn.PairwiseFusion(add, times(2), times(3)).forward(one, ten),
  ];
  t.deepEqual(await concat(results, 0).array(), [3, 2, 20, 21, 1, 22, 5, 32, 22, 6, 4, 7, 2, 36]);
  t.deepEqual(treePaths(new nn.Chain({ head: new nn.Dense(1, 1, { bias: false }) })), [
    'layers.head.weight',
  ]);
});

test.serial("a user's layer names the fields that train", async (t) => {
  const block = new Block();
  const grads = gradientsOf(block, ones([1, 2]));
  t.notDeepEqual(await grads.gain.array(), [0, 0]);
  t.deepEqual(await grads.offset.array(), [0, 0]);
  t.deepEqual(treePaths(nn.state(block)), ['offset']);
  t.is(nn.parameterCount(block), 19);

  const fields = { w: tensor([2]), b: tensor([1]) };
  const line = nn.compact(fields, (self, x) => x.mul(self.w).add(self.b), { trainable: ['w'] });
  const { w, b } = gradientsOf(line, tensor([3]));
  t.deepEqual([await w.item(), await b.item()], [42, 0]);
  t.throws(() => nn.compact({ forward: 1 }, (_, x) => x), { message: /name that field otherwise/ });
});

test.serial('compiled code follows modes, rates, fields and replaced layers', async (t) => {
  const [dropout, block] = [new nn.Dropout(0.5), new Block()];
  const model = new nn.Chain(block, dropout);
  const x = ones([16, 2]);
  const compiled = await trace((input) => model.forward(input)).compile({ device: 'wasm' });
  const agrees = async () => {
    seed(1);
    const actual = await compiled(x);
    seed(1);
    await assertClose(t, actual, model.forward(x));
    return actual.array();
  };
  const seen = [await agrees()];
  const changes = [
    () => nn.trainMode(model),
    () => (dropout.p = 0.1),
    () => nn.autoMode(model),
    () => (block.factor = 2),
    () => (block.parts.inner[1] = new nn.Dense(3, 2)),
    () => (block.gain = tensor([3, 4])),
    () => model.layers.push(times(2)),
  ];
  for (const change of changes) {
    change();
    seen.push(await agrees());
    t.notDeepEqual(seen.at(-1), seen.at(-2), String(change));
  }
  const { traces } = compiled.stats;
  await compiled(x);
  t.is(compiled.stats.traces, traces);
});

test.serial('compiled code follows the mode of a layer that it asks but never calls', async (t) => {
  const model = mlp();
  const run = await trace(() => tensor(model.isTraining())).compile({ device: 'wasm' });
  t.false(await (await run()).array());
  nn.trainMode(model);
  t.true(await (await run()).array());
});

test.serial('dropout trains inside a derivative, with a new mask at each call', async (t) => {
  const dropout = new nn.Dropout(0.5);
  const mask = await trace((x) => grad((y) => dropout.forward(y).sum())(x)).compile({
    device: 'wasm',
  });
  const draw = async () => (await mask(ones([64]))).array();
  t.notDeepEqual(await draw(), await draw());
  nn.testMode(dropout);
  t.deepEqual(await draw(), Array(64).fill(1));
});

test.serial('freezing takes effect on the next call, and saves the gradient', async (t) => {
  const model = mlp();
  const step = (x) => gradientsOf(model, x);
  const matmuls = () => {
    const count = ({ nodes }) =>
      nodes.reduce(
        (n, node) =>
          n + Number(node.op === 'matmul') + node.regions.reduce((m, r) => m + count(r), 0),
        0,
      );
    return count(trace(step, spec([1, 2])).graph);
  };
  const compiled = await trace(step).compile({ device: 'wasm' });
  const firstGradient = async () =>
    (await compiled(ones([1, 2]))).layers[0].weight.abs().sum().item();
  const whole = matmuls();
  t.true((await firstGradient()) > 0);
  nn.freeze(model.layers[0]);
  t.is(await firstGradient(), 0);
  t.is(matmuls(), whole - 2);
  nn.thaw(model.layers[0].weight);
  t.true((await firstGradient()) > 0);
});

test.serial('running statistics move once a step, and only in training', async (t) => {
  const norm = new nn.BatchNorm(1, { momentum: 0.5 });
  const x = tensor([[6], [10]]);
  norm.forward(x);
  await assertClose(t, norm.runningMean, [0]);
  gradientsOf(norm, x);
  await assertClose(t, concat([norm.runningMean, norm.runningVar], 0), [4, 4.5]);
  const loss = (m) =>
    remat((input) => m.forward(input))(x)
      .square()
      .sum();
  const step = await trace(() => grad(loss)(norm)).compile({ device: 'wasm' });
  await step();
  await assertClose(t, norm.runningMean, [6]);
  nn.testMode(norm);
  await step();
  await assertClose(t, norm.runningMean, [6]);
  nn.trainMode(norm).forward(x);
  await assertClose(t, norm.runningMean, [7]);
});

test.serial('a recurrent state carries across calls', async (t) => {
  const x = randn([2, 6, 3]);
  for (const layer of [new nn.LSTM(3, 2), new nn.GRU(3, 2, { layers: 2 })]) {
    const [first, state] = layer.run(x.slice(null, [0, 3]));
    const second = layer.forward(
      x.slice(null, [3, 6]),
      treeMap((part) => stopGradient(part), state),
    );
    await assertClose(t, concat([first, second], 1), layer.forward(x));
  }
  const nodesAt = (time) =>
    JSON.stringify(trace(new nn.LSTM(3, 2), spec([2, time, 3])).graph.nodes.map((node) => node.op));
  t.is(nodesAt(1000), nodesAt(10));
});

test.serial('WeightNorm starts as its layer, and scales by its magnitude', async (t) => {
  const dense = new nn.Dense(3, 2);
  const [normed, x] = [new nn.WeightNorm(dense), randn([2, 3])];
  await assertClose(t, normed.forward(x), dense.forward(x));
  normed.magnitude.assign(normed.magnitude.mul(2));
  await assertClose(t, normed.forward(x), dense.forward(x).mul(2));
});

test.serial('apply is pure, and differentiable in the parameters', async (t) => {
  const dropout = new nn.Dropout(0.5, { rng: new Rng(3) });
  const model = nn.trainMode(
    new nn.Chain(new nn.Dense(2, 2), nn.relu, new nn.BatchNorm(2), dropout),
  );
  const [params, state, x] = [nn.params(model), nn.state(model), randn([8, 2])];
  t.deepEqual(treePaths(params), [
    'layers.0.weight',
    'layers.0.bias',
    'layers.2.weight',
    'layers.2.bias',
  ]);
  const [y, next] = nn.apply(model, params, state, x);
  await assertClose(t, nn.apply(model, params, state, x)[0], y);
  const grads = grad((p) => nn.apply(model, p, state, x)[0].square().sum())(params);
  await assertClose(t, state.layers[2].runningMean, [0, 0]);
  await assertClose(t, grads.layers[0].weight, gradientsOf(model, x).layers[0].weight);
  await assertClose(t, next.layers[2].runningMean, model.layers[2].runningMean);
  t.throws(() => nn.apply(model, state, params, x), {
    message: /params must be like.*missing: layers.0.weight/s,
  });
});

test.serial('tied weights count once, and get the summed gradient', async (t) => {
  const model = nn.shareParameters(mlp(), [['layers.0.weight', 'layers.2.weight']]);
  t.is(model.layers[2].weight, model.layers[0].weight);
  t.is(nn.parameterCount(model), 8);
  const untied = mlp();
  nn.loadState(untied, nn.stateDict(model));
  const x = randn([3, 2]);
  const { layers } = gradientsOf(untied, x);
  await assertClose(
    t,
    gradientsOf(model, x).layers[2].weight,
    layers[0].weight.add(layers[2].weight),
  );
  t.is(nn.parameterCount(nn.shareParameters(mlp(), 'layers.0', 'layers.2')), 6);
  t.throws(() => nn.shareParameters(model, ['layers.0.weight', 'layers.2.bias']), {
    message: /f32\[2\].*f32\[2,2\]/,
  });
  t.throws(() => nn.shareParameters(model, ['layers.0', 'layers.9']), {
    message: /no parameter at 'layers.9'/,
  });
});

test.serial('destructure drives a model from a flat vector', async (t) => {
  const model = mlp();
  nn.freeze(model.layers[2].bias);
  const [flat, rebuild] = nn.destructure(model);
  const x = randn([3, 2]);
  t.deepEqual(flat.shape, [10]);
  await assertClose(t, rebuild(flat).forward(x), model.forward(x));
  const byVector = grad((v) => rebuild(v).forward(x).square().sum())(flat);
  await assertClose(t, byVector, nn.destructure(gradientsOf(model, x))[0].slice([0, 10]));
  await assertClose(t, grad((m) => nn.destructure(m)[0].sum())(model).layers[0].bias, [1, 1]);
  t.throws(() => rebuild(zeros([9])), { message: /10 trainable values/ });
});

test.serial('layerMap gives paths, and leaves the original alone', (t) => {
  const model = new nn.Chain(new nn.Dropout(0.1), new Block());
  const paths = [];
  const mapped = nn.layerMap(model, (layer, path) => {
    paths.push(path);
    return layer instanceof nn.Dropout ? new nn.Dropout(0.9) : layer;
  });
  t.deepEqual(paths, ['layers.0', 'layers.1.parts.inner.0', 'layers.1.parts.inner.1', 'layers.1']);
  t.deepEqual([model.layers[0].p, mapped.layers[0].p], [0.1, 0.9]);
  t.is(mapped.layers[1], model.layers[1]);
});

test.serial('precision casts copy, and keep ties, freezing and modes', async (t) => {
  const model = nn.testMode(nn.shareParameters(mlp(), 'layers.0.weight', 'layers.2.weight'));
  nn.freeze(model.layers[0].bias);
  const half = nn.f16(model);
  t.is(half.layers[0].weight, half.layers[2].weight);
  t.regex(nn.summary(half), /test mode.*6 trainable, 2 frozen; 16 bytes/s);
  t.is(half.forward(ones([1, 2], 'f16')).dtype, 'f16');
  t.deepEqual(
    [model, nn.f64(half)].map((m) => m.layers[0].weight.dtype),
    ['f32', 'f64'],
  );
  nn.f32(model).layers[2].bias.assign(ones([2]));
  await assertClose(t, model.layers[2].bias, [0, 0]);
});

test.serial('loadState lists every problem and changes nothing', async (t) => {
  const model = mlp();
  const dict = {
    'layers.0.bias': ones([2]),
    'layers.0.weight': ones([2, 3]),
    'layers.2.bias': [1, 1],
    head: ones([1]),
  };
  const { message } = t.throws(() => nn.loadState(model, dict));
  t.regex(
    message,
    /missing: layers.2.weight\n.*extra: head\n.*layers.0.weight must be f32\[2,2\], not f32\[2,3\]\n.*layers.2.bias must be/,
  );
  t.throws(() => nn.loadState(model, dict, { strict: false }), { message: /misshapen/ });
  await assertClose(t, model.layers[0].bias, [0, 0]);

  const partial = {
    'layers.0.bias': ones([2], 'f16'),
    'layers.2.bias': model.layers[0].bias,
    head: ones([1]),
  };
  t.deepEqual(nn.loadState(model, partial, { strict: false }), {
    missing: ['layers.0.weight', 'layers.2.weight'],
    extra: ['head'],
  });
  await assertClose(t, concat([model.layers[0].bias, model.layers[2].bias], 0), [1, 1, 0, 0]);
  const tied = nn.shareParameters(mlp(), 'layers.0', 'layers.2');
  t.throws(() => nn.loadState(tied, mlp()), {
    message: /layers.2.weight is tied to layers.0.weight/,
  });
});

test.serial('summary and outputShape compute nothing', async (t) => {
  const model = nn.trainMode(
    new nn.Chain(
      new nn.Conv([3, 3], 1, 16, { activation: nn.relu }),
      new nn.BatchNorm(16),
      nn.flatten,
      new nn.Dense(64, 10),
    ),
  );
  nn.freeze(model.layers[0]);
  t.deepEqual(nn.outputShape(model, [1e7, 1, 4, 4]), [1e7, 10]);
  t.deepEqual(nn.outputShape(new nn.Embedding(5, 3), [2, 7]), [2, 7, 3]);
  t.deepEqual(nn.outputShape(new nn.LSTMCell(3, 4), spec([2, 3])), [
    [2, 4],
    [2, 4],
  ]);
  const text = nn.summary(model, [2, 1, 4, 4]);
  await assertClose(t, model.layers[1].runningVar, ones([16]));
  t.regex(
    text,
    /layers.0: Conv 3×3, 1 → 16, relu.* f32\[2,16,2,2\] +160 +weight f32\[16,1,3,3\] \(frozen\)/,
  );
  t.regex(text, /layers.2: flatten +f32\[2,64\]/);
  t.regex(
    text,
    /842 parameters: 682 trainable, 160 frozen; 32 values of state; 3,496 bytes \(3.4 KiB\)$/,
  );
  t.is(inspect(model), nn.summary(model));
});
