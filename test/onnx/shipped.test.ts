import test from 'ava';
import * as nn from '../../nn/index.ts';
import { importOnnx } from '../../onnx/index.ts';
import {
  grad,
  OutOfMemoryError,
  ones,
  randn,
  seed,
  tensor,
  trace,
  treePaths,
  zeros,
} from '../../tracer/index.ts';
import { assertClose } from '../support/devices.ts';
import { warningsDuring } from '../support/warnings.ts';
import { float, floats, int, ints, modelFile, node, values } from './files.ts';
import { assertAsRuntime } from './runtime.ts';
import { fourBitWeights } from './shipped-cases.ts';

process.env.TRACEFUSE_DEVICE ??= 'reference';
seed(0);

const input = (...shape) => ({ type: 'f32', shape });
const [counter, truth] = ['i64', 'bool'].map((type) => ({ type, shape: [] }));
const [yes, endless] = [values('bool', [], [1]), int(2 ** 62)];
const ofX = (nodes, initialisers = {}, more = {}) =>
  modelFile({ nodes, initialisers, inputs: { x: input('n') }, ...more });
const own = (name, ...nodes) => ({ name, input: ['a'], output: ['b'], node: nodes });

test.serial("a model's functions are inlined, with their attributes", async (t) => {
  const leaky = {
    ...node('LeakyRelu', 'a', 'b'),
    attribute: [{ name: 'alpha', type: 1, refAttrName: 'beta' }],
  };
  const functions = [
    { ...own('Leak', leaky), attribute: ['beta'] },
    own('Twice', node('own.Leak', 'a', 'x', { beta: 0.5 }), node('own.Leak', 'x', 'b')),
  ];
  await assertAsRuntime(
    t,
    ofX([node('own.Twice', 'x', 'a'), node('own.Twice', 'a', 'y')], {}, { functions }),
    [randn([9])],
  );
});

test.serial('functions that recurse, nest too deep or multiply are refused', async (t) => {
  const chain = (length, calls) => [
    ...Array.from({ length }, (_, i) =>
      own(`F${i}`, ...Array(calls).fill(node(`own.F${i + 1}`, 'a', 'b'))),
    ),
    own(`F${length}`, node('Neg', 'a', 'b')),
  ];
  for (const [functions, message] of [
    [
      [own('F0', node('own.F1', 'a', 'b')), own('F1', node('own.F0', 'a', 'b'))],
      /"F0" calls itself/,
    ],
    [chain(40, 1), /nest more than 32 deep/],
    [chain(30, 2), /expand to more than 1000000 nodes/],
  ])
    await t.throwsAsync(importOnnx(ofX([node('own.F0', 'x', 'y')], {}, { functions })), {
      message,
    });
});

const loopOver = (nodes, outputs, state = input('n')) => ({
  body: { inputs: { i: counter, go: truth, v: state }, nodes, outputs },
});

test.serial('Loop counts, stops, stacks and grows', async (t) => {
  const doubling = [
    node('Add', 'v v', 'next'),
    node('ReduceMax', 'next', 'peak', { keepdims: 0 }),
    node('Less', 'peak limit', 'again'),
  ];
  const growing = [node('Concat', 'v x', 'next', { axis: 0 }), node('Identity', 'go', 'again')];
  const stacking = [
    node('Sin', 'v', 'next'),
    node('Neg', 'v', 'row'),
    node('Identity', 'go', 'again'),
  ];
  const bytes = ofX(
    [
      node('Loop', 'endless yes x', 'large', loopOver(doubling, ['again', 'next'])),
      node('Loop', 'three yes x', 'long', loopOver(growing, ['again', 'next'], input('m'))),
      node('Loop', 'three yes x', 'last rows', loopOver(stacking, ['again', 'next', 'row'])),
    ],
    { endless, yes, three: int(3), limit: float(100) },
    { outputs: ['large', 'long', 'last', 'rows'] },
  );
  await assertAsRuntime(t, bytes, [tensor([1, 3])], '', [[tensor([0.1, 0.2, 0.3])]]);
});

test.serial('sequences are built, edited and joined, also in a loop', async (t) => {
  const body = [
    node('SequenceAt', 'parts i', 'part'),
    node('SequenceInsert', 'v part zero', 'next'),
    node('Identity', 'go', 'again'),
  ];
  const { body: graph } = loopOver(body, ['again', 'next']);
  const loop = node('Loop', 'count yes none', 'reversed', { body: graph });
  loop.attribute[0].g.input[2].type = {
    sequenceType: { elemType: { tensorType: { elemType: 1 } } },
  };
  const nodes = [
    node('SplitToSequence', 'x two', 'parts'),
    node('SequenceLength', 'parts', 'count'),
    node('SequenceEmpty', '', 'none'),
    loop,
    node('SequenceErase', 'reversed', 'fewer'),
    node('ConcatFromSequence', 'fewer', 'y', { axis: 0 }),
    node('SequenceConstruct', 'x x', 'pair'),
    node('ConcatFromSequence', 'pair', 'z', { axis: -1, new_axis: 1 }),
  ];
  await assertAsRuntime(
    t,
    ofX(nodes, { yes, two: int(2), zero: int(0) }, { outputs: ['y', 'z'] }),
    [randn([7])],
  );
});

test.serial('a loop that would unroll too far is refused', async (t) => {
  const growing = [node('Concat', 'v x', 'next', { axis: 0 }), node('Identity', 'go', 'again')];
  const model = await importOnnx(
    ofX([node('Loop', 'many yes x', 'y', loopOver(growing, ['again', 'next']))], {
      yes,
      many: int(1e6),
    }),
  );
  await t.throwsAsync(model.run({ x: ones([2]) }), {
    message: /Loop "y": .*limit for that is 4096 turns/,
  });
});

test.serial('an If takes only its branch, by an input or by what is computed', async (t) => {
  const branches = {
    then_branch: { nodes: [node('Concat', 'x x', 'r', { axis: 0 })], outputs: ['r'] },
    else_branch: {
      nodes: [node('NonZero', 'x', 'at'), node('Gather', 'x at', 'r')],
      outputs: ['r'],
    },
  };
  const byRate = modelFile({
    nodes: [
      node('Equal', 'rate high', 'is'),
      node('If', 'is', 'y', {
        ...branches,
        else_branch: { nodes: [node('Unsqueeze', 'x axis', 'r')], outputs: ['r'] },
      }),
    ],
    inputs: { x: input('n'), rate: counter },
    initialisers: { high: int(16_000), axis: ints(0) },
  });
  const [x, high, low] = [tensor([1, 0, 2]), tensor(16_000, 'i32'), tensor(8000, 'i32')];
  const model = await assertAsRuntime(t, byRate, [x, high], '', [[x, low]]);
  t.deepEqual(trace((y) => model.forward(y, low), x).graph.outputs[0].shape, [1, 3]);
  const bySign = [
    node('ReduceSum', 'x', 'sum'),
    node('Less', 'sum zero', 'is'),
    node('If', 'is', 'y', branches),
  ];
  await assertAsRuntime(t, ofX(bySign, { zero: float(0) }), [x], '', [
    [x.neg()],
    [tensor([0, 0, 5, 1])],
  ]);
});

test.serial(
  'a size that is computed becomes a named axis, and forward says to use run',
  async (t) => {
    const nodes = [
      node('Relu', 'x', 'r'),
      node('NonZero', 'r', 'at'),
      node('Gather', 'x at', 'kept'),
      node('Mul', 'kept kept', 'y'),
    ];
    let model;
    const others = [2, 3, 8, 30].map((length) => [randn([length])]);
    t.deepEqual(
      await warningsDuring(
        async () => (model = await assertAsRuntime(t, ofX(nodes), [zeros([4])], '', others)),
      ),
      [],
    );
    t.throws(() => model.forward(ones([3])), { message: /^NonZero "at".*model.run/ });
  },
);

test.serial('calls of run on a model of several stages may overlap', async (t) => {
  const nodes = [
    node('Relu', 'x', 'r'),
    node('NonZero', 'r', 'at'),
    node('Gather', 'x at', 'kept'),
    node('Mul', 'kept kept', 'y'),
  ];
  const model = await importOnnx(ofX(nodes));
  const lists = [[1, -2, 3], [-1, 5], [], [4, 0, -6, 7, 2], [-3], [2, 2, -2]];
  for (const device of ['wasm', 'reference']) {
    const inputs = lists.map((list) => tensor(list));
    const calls = inputs.map((x) => model.run({ x }, { device }));
    for (const x of inputs) x.assign(9);
    t.deepEqual(
      await Promise.all(calls.map(async (call) => [...(await (await call).y.data())])),
      lists.map((list) => list.filter((x) => x > 0).map((x) => x * x)),
    );
  }
});

test.serial('run does not try again when the device fails', async (t) => {
  const model = await importOnnx(ofX([node('Relu', 'x', 'y')]));
  const { device } = await trace((x) => x).compile({ device: 'reference' });
  const [{ backend }, x] = [device.engine, ones([3])];
  const { allocate } = backend;
  t.teardown(() => (backend.allocate = allocate));
  let attempts = 0;
  backend.allocate = () => {
    attempts++;
    throw new OutOfMemoryError('Out of memory.');
  };
  await t.throwsAsync(model.run({ x }, { device }), { instanceOf: OutOfMemoryError });
  t.is(attempts, 1);
});

test.serial('the greatest int64 saturates only where that is exact', async (t) => {
  const sliced = [
    node('Shape', 'x', 'n'),
    node('Min', 'most n', 'end'),
    node('Slice', 'x one end', 'y'),
  ];
  await assertAsRuntime(t, ofX(sliced, { most: ints(2 ** 62), one: ints(1) }), [randn([4])]);
  const greatest = [node('Shape', 'x', 'n'), node('Max', 'most n', 'y')];
  await t.throwsAsync(importOnnx(ofX(greatest, { most: ints(2 ** 62) })), {
    message: /does not fit/,
  });
});

test.serial('16-bit integers wrap and saturate at their own width', async (t) => {
  const nodes = [
    node('QuantizeLinear', 'x scale zero', 'q'),
    node('BitwiseNot', 'q', 'flipped'),
    node('Cast', 'flipped', 'signed', { to: 5 }),
    node('Cast', 'signed', 'y', { to: 1 }),
  ];
  await assertAsRuntime(
    t,
    ofX(nodes, { scale: float(0.5), zero: values(4, [], [7]) }, { opset: 21 }),
    [tensor([-9, 3, 20_000, 1e6])],
  );
});

test.serial('4-bit weights stay narrow, and pass gradients to their input', async (t) => {
  const nodes = [
    node('DequantizeLinear', 'w scale zero', 'f', { axis: 0, block_size: 8 }),
    node('MatMul', 'x f', 'y'),
  ];
  for (const initialisers of fourBitWeights) {
    const x = randn([3, 24]);
    const model = await importOnnx(
      modelFile({ nodes, initialisers, inputs: { x: input('n', 24) }, opset: 21 }),
    );
    const decoded = await assertAsRuntime(
      t,
      modelFile({ nodes: nodes.slice(0, 1), initialisers, outputs: ['f'], opset: 21 }),
      [],
    );
    await assertClose(t, model.forward(x), x.matmul(decoded.forward()), 1e-3);
    await assertClose(
      t,
      grad((y) => model.forward(y).sum())(x).slice(0, null),
      decoded.forward().sum(1),
    );
    t.deepEqual([model.weights['w.codes'].shape, treePaths(nn.params(model))], [[1, 3, 16], []]);
  }
});

test.serial('random operators draw from their distributions', async (t) => {
  const drawn = async (op, x, attributes) =>
    (
      await importOnnx(
        modelFile({ nodes: [node(op, 'x', 'y', attributes)], inputs: { x: input(...x.shape) } }),
      )
    )
      .forward(x)
      .cast('f32');
  const many = ones([4000]);
  for (const [y, mean, spread] of [
    [await drawn('RandomNormalLike', many, { scale: 2 }), 0, 2],
    [await drawn('RandomUniformLike', many), 0.5, 12 ** -0.5],
    [await drawn('Bernoulli', many.mul(0.2)), 0.2, 0.4],
    [await drawn('Multinomial', tensor([[0, Math.log(4)]]), { sample_size: 4000 }), 0.8, 0.4],
  ])
    t.true(
      Math.abs((await y.mean().item()) - mean) < spread / 15 &&
        Math.abs((await y.std().item()) - spread) < spread / 15,
    );
});

test.serial('outputs cuts a graph, and drops what is after the cut', async (t) => {
  const bytes = modelFile({
    nodes: [node('Relu', 'x', 'features/relu'), node('own.Head', 'features/relu z', 'y')],
    inputs: { x: input(2), z: input(2) },
  });
  const model = await importOnnx(bytes, { outputs: ['features/relu'] });
  await assertClose(t, model.forward(tensor([-1, 2])), [0, 2]);
  await t.throwsAsync(importOnnx(bytes, { outputs: ['relu'] }), {
    message: /"relu", which no node gives.*are "features\/relu"/,
  });
});

test.serial('in trainMode, a batch norm tracks its statistics as our own does', async (t) => {
  const initialisers = {
    w: floats(1, 1),
    b: floats(0, 0),
    mean: floats(0, 0),
    variance: floats(1, 1),
  };
  const model = await importOnnx(
    modelFile({
      nodes: [node('BatchNormalization', 'x w b mean variance', 'y')],
      inputs: { x: input('n', 2) },
      initialisers,
    }),
  );
  const [x, layer] = [randn([5, 2]), new nn.BatchNorm(2)];
  grad((m) => m.forward(x).sum())(model);
  await assertClose(t, model.statistics.mean, [0, 0]);
  await assertClose(t, nn.trainMode(model).forward(x), nn.trainMode(layer).forward(x));
  await assertClose(t, model.statistics.variance, layer.runningVar);
});

test.serial(
  'grouped attention writes into a cache that has room, and refuses one that is full',
  async (t) => {
    const nodes = [
      node('com.microsoft.GroupQueryAttention', 'x - - k v last total', 'y keys values', {
        num_heads: 1,
        kv_num_heads: 1,
      }),
    ];
    const [cache, count] = [input(1, 1, 'past', 8), { type: 'i32', shape: [1] }];
    const model = await importOnnx(
      modelFile({
        nodes,
        inputs: { x: input(1, 1, 24), k: cache, v: cache, last: count, total: count },
        outputs: ['y', 'keys', 'values'],
      }),
    );
    const [k, v] = [zeros([1, 1, 2, 8]), zeros([1, 1, 2, 8])];
    const step = await trace((x, last) => {
      const [y, keys, values] = model.outputs(x, k, v, last, last.add(1));
      k.assign(keys);
      v.assign(values);
      return y;
    }).compile({ device: 'wasm' });
    for (const at of [0, 1]) await step(ones([1, 1, 24]).mul(at + 1), tensor([at], 'i32'));
    await assertClose(t, v.max(3).reshape([2]), [1, 2]);
    t.notRegex(step.source(), /(copy|pad) f32\[1,1,2,8\]/, 'the past is not copied');
    await t.throwsAsync(step(ones([1, 1, 24]), tensor([2], 'i32')), { message: /cache is full/ });
  },
);
