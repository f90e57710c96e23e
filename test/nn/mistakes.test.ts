import test from 'ava';
import { grad, ones, randn, seed, tensor } from 'tracefuse';
import { cond, scan, trace, where, zeros } from 'tracefuse';
import * as nn from 'tracefuse/nn';
import { assertClose } from '../support/devices.ts';

const ints = (values) => tensor(values, { dtype: 'i32' });
const gradientsOf = (model, x) => grad((m) => m.forward(x).square().sum())(model);
const mlp = () => new nn.Chain(new nn.Dense(2, 2), nn.tanh, new nn.Dense(2, 2));

test.beforeEach(() => seed(0));

test.serial('debugMode names the layer, the op and the pass', async (t) => {
  const root = (x) => x.sqrt();
  const model = nn.debugMode(new nn.Chain(new nn.Scale(2), new nn.Chain(root), nn.tanh));
  const fails = (run, message) => t.throwsAsync(async () => (await run()).data(), { message });
  await fails(() => model.forward(tensor([-1, 1])), /layers.1.layers.0.*sqrt.*forward/);
  const gradient = (x) => gradientsOf(model, x).layers[0].weight;
  await fails(() => gradient(tensor([0, 1])), /layers.1.layers.0.*sqrt.*backward/);
  const compiled = await trace(gradient).compile({ device: 'wasm' });
  await fails(() => compiled(tensor([0, 1])), /sqrt.*backward/);
  t.is(await (await compiled(tensor([1, 1]))).isFinite().all().item(), 1);
  t.is(model.slice(0, 1).layers[0], model.layers[0]);
  nn.debugMode(model, false);
  t.is(await (await compiled(tensor([0, 1]))).isFinite().all().item(), 0);

  const unsafe = nn.debugMode(new nn.Chain((x) => where(x.gt(0), x.sqrt(), 0)));
  await fails(() => grad((x) => unsafe.forward(x).sum())(tensor([-1])), /layers.0.*sqrt/);
});

test.serial(
  'debugMode sees into loops and branches, and blames the first step to fail',
  async (t) => {
    const inner = new nn.Chain(
      (x) => x.sqrt(),
      (x) =>
        cond(
          x.gt(0),
          () => x.sub(2).log(),
          () => x,
        ),
    );
    const looped = nn.debugMode(
      nn.compact(
        { inner },
        (self, xs) => scan((_, x) => [null, self.inner.forward(x)], null, xs)[1],
      ),
    );
    const run = (xs) => looped.forward(tensor(xs)).array();
    t.deepEqual(await run([9, 0]), [0, 0]);
    await t.throwsAsync(async () => run([9, -1]), { message: /inner\.layers\.0, at sqrt/ });
    await t.throwsAsync(async () => run([1, -1]), { message: /inner\.layers\.1, at log/ });
  },
);

test.serial('debugMode stops a class loss only for a label out of range', async (t) => {
  const model = nn.debugMode(new nn.Dense(1, 2));
  for (const loss of [nn.logitCrossEntropy, (z, y) => nn.crossEntropy(nn.softmax(z), y)]) {
    const gradient = async (label) =>
      grad((m) => loss(m.forward(zeros([1, 1])), ints([label])))(model).bias;
    await assertClose(t, await gradient(1), [0.5, -0.5]);
    await t.throwsAsync(async () => (await gradient(2)).data(), { name: 'NonFiniteError' });
  }
});

test.serial('debugMode passes masks and saturated activations', async (t) => {
  const attention = new nn.MultiHeadAttention(2, { heads: 1, causal: true });
  const mask = tensor([
    [false, false],
    [true, true],
  ]);
  const layer = nn.compact({ attention }, (self, x) =>
    nn.gelu(nn.elu(self.attention.forward(x, { mask }))),
  );
  const grads = gradientsOf(nn.debugMode(layer), randn([1, 2, 2]).mul(1000));
  t.is(await grads.attention.inProjWeight.isFinite().all().item(), 1);
});

class Block extends nn.Layer {
  parts = { inner: [new nn.Dense(2, 3)] };

  forward(x) {
    return this.transform(x);
  }

  transform(x) {
    return this.parts.inner[0].forward(x);
  }
}

class Secretive extends nn.Layer {
  #factor = 2;
  weight = ones([1]);

  forward(x) {
    return x.mul(this.#factor).mul(this.weight);
  }
}

const conv = () => new nn.Conv([3, 3], 3, 4);
const mistakes = {
  'a missing flatten': [
    () => new nn.Chain(conv(), new nn.Dense(16, 10)).forward(zeros([2, 3, 4, 4])),
    /^layers.1 \(Dense 16 → 10\) got f32\[2,4,2,2\]; its last axis must be 16.\nPut `flatten` before it.\nAt .*mistakes.test.ts/,
  ],
  'channels last': [
    () => conv().forward(zeros([2, 8, 8, 3])),
    /channels-last.*transpose\(\[0, 3, 1, 2\]\)/,
  ],
  'no batch axis': [
    () => conv().forward(zeros([3, 8, 8])),
    /\[batch, 3, height, width\].*no batch axis/s,
  ],
  'no channel axis': [() => new nn.Conv([3, 3], 1, 4).forward(zeros([5, 8, 8])), /unsqueeze\(1\)/],
  'too small an image': [
    () => new nn.Chain(new nn.MaxPool([2, 2]), conv()).forward(zeros([1, 3, 4, 4])),
    /layers.1 .*\[3,3\] does not fit.*\[2,2\]/,
  ],
  "a sublayer of a user's layer": [
    () => new nn.Chain({ block: new Block() }).forward(zeros([1, 5])),
    /^layers.block.parts.inner.0 \(Dense 2 → 3\)/,
  ],
  'a method other than forward': [() => new Block().transform(zeros([1, 5])), /^parts.inner.0 /],
  'an op in a function': [
    () => new nn.Chain(nn.relu, (x) => x.add(zeros([3]))).forward(zeros([2])),
    /layers.1/,
  ],
  'a sequence with no batch axis': [
    () => new nn.LSTM(3, 2).forward(zeros([5, 3])),
    /\[batch, time, 3\].*no batch axis/s,
  ],
  'a state of another batch': [
    () => new nn.GRU(3, 2).run(zeros([4, 5, 3]), zeros([1, 2])),
    /state must be \[4,2\]/,
  ],
  "half an LSTM's state": [() => new nn.LSTM(3, 2).run(zeros([1, 5, 3]), zeros([1, 2])), /a pair/],
  'one value a channel': [
    () => gradientsOf(new nn.BatchNorm(2), zeros([1, 2])),
    /more than one value per channel/,
  ],
  'LayerNorm of channels': [
    () => new nn.LayerNorm(3).forward(zeros([1, 3, 4, 4])),
    /last axis must be 3.*moveAxis/s,
  ],
  'float indices': [() => new nn.Embedding(3, 2).forward(tensor([1])), /integer indices.*'i32'/s],
  'a mask of the wrong shape': [
    () =>
      new nn.MultiHeadAttention(4, { heads: 2 }).forward(zeros([2, 3, 4]), {
        mask: ones([2, 3], 'bool'),
      }),
    /broadcast to the scores \[2,2,3,3\]/,
  ],
  'an array for a tensor': [
    () => new nn.Dense(2, 2).forward([1, 2]),
    /takes a tensor.*tensor\(data\)/,
  ],
  'float class labels': [() => nn.logitCrossEntropy(zeros([4, 3]), zeros([4])), /cast\('i32'\)/],
  'a column of labels': [
    () => nn.logitCrossEntropy(zeros([2, 3]), ints([[0], [1]])),
    /must be i32\[2\]/,
  ],
  'labels of one class': [() => nn.logitCrossEntropy(zeros([2, 1]), ints([0, 1])), /binary loss/],
  'an unknown option': [
    () => new nn.Conv([3, 3], 1, 1, { padding: 1 }),
    /no option 'padding'.*pad,/,
  ],
  'an activation in place of options': [
    () => new nn.Dense(1, 1, nn.relu),
    /options are { activation.*relu/,
  ],
  'an activation by name': [() => new nn.Dense(1, 1, { activation: 'relu' }), /must be a function/],
  'a fractional size': [() => new nn.Dense(1.5, 1), /inputs must be a whole number/],
  'a class for a layer': [() => new nn.Chain(nn.GlobalMeanPool), /new GlobalMeanPool/],
  'swapped groups': [() => new nn.GroupNorm(2, 8), /GroupNorm\(channels, groups\)/],
  'options for a slope': [() => nn.leakyRelu(zeros([1]), { slope: 1 }), /slope must be a number/],
  'a #private field in a derivative': [
    () => gradientsOf(new Secretive(), zeros([1])),
    /Use ordinary fields/,
  ],
  'a tensor as the option bias': [() => new nn.Dense(2, 2, { bias: ones([2]) }), /true or false/],
  'layers in a Set': [() => nn.params({ parts: new Set([mlp()]) }), /Use an array or a Map/],
  'a rate over 1': [() => new nn.Dropout(20), /from 0 to 1/],
  'an init of the wrong shape': [
    () => new nn.Dense(2, 3, { init: () => zeros([2, 3]) }),
    /shape \[3,2\]/,
  ],
  'a connection that drops a branch': [
    () => new nn.Parallel((a, b) => a.add(b), nn.relu, nn.relu, nn.relu).forward(zeros([1])),
    /3 outputs, but its connection takes 2/,
  ],
};

for (const [name, [run, message]] of Object.entries(mistakes)) {
  test.serial(`refuses ${name}`, (t) => void t.throws(run, { message }));
}

test.serial('no loss broadcasts [n] against [n, 1]', (t) => {
  const names = `mse mae msle huber crossEntropy logitCrossEntropy binaryCrossEntropy logitBinaryCrossEntropy
    klDivergence poisson hinge squaredHinge focal binaryFocal dice tversky siameseContrastive`;
  for (const name of names.split(/\s+/)) {
    t.throws(() => nn[name](zeros([4]), zeros([4, 1])), {
      message: /f32\[4\].*f32\[4,1\].*reshape/s,
    });
    t.throws(() => nn[name](zeros([4, 1]), zeros([4])), {
      message: /f32\[4,1\].*f32\[4\].*reshape/s,
    });
  }
});
