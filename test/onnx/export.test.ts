import test from 'ava';
import proto from 'onnx-proto';
import { exportOnnx, importOnnx, verifyOnnx } from '../../onnx/index.ts';
import { openSession, runSession } from '../../onnx/onnx-runtime.ts';
import * as nn from '../../nn/index.ts';
import {
  arange,
  dim,
  ones,
  randInt,
  randn,
  seed,
  spec,
  stack,
  tensor,
  trace,
  zeros,
} from '../../tracer/index.ts';
import { search } from '../fuzz/search.ts';
import { dynamicAxesOf, functions, layers, specsAt } from './exports.ts';
import { onnxRuntime } from './random-graphs.ts';

// The backends have tests of their own, and compiling is most of what these would cost.
process.env.TRACEFUSE_DEVICE ??= 'reference';
seed(0);

const traced = { n: 1, t: 6, h: 6, w: 5 };
const others = [traced, { n: 2, t: 1, h: 9, w: 4 }, { n: 7, t: 11, h: 3, w: 8 }];

const graphOf = (bytes) => proto.onnx.ModelProto.decode(bytes).graph;
const operatorsOf = (bytes) =>
  graphOf(bytes)
    .node.map(({ opType }) => opType)
    .filter((op) => op !== 'Constant');
const dimsOf = ({ type }) =>
  type.tensorType.shape.dim.map((dim) => dim.dimParam || Number(dim.dimValue));

function sample({ shape, dtype }) {
  return (dtype[0] === 'f' ? randn(shape) : randInt(0, dtype === 'bool' ? 2 : 8, shape)).cast(
    dtype,
  );
}

for (const [name, make] of Object.entries({ ...layers, ...functions })) {
  test.serial(`${name}: runs at other sizes, and imports again`, async (t) => {
    const example = make();
    const recorded = trace(example.model, ...specsAt(example, traced));
    const bytes = await exportOnnx(recorded, { dynamicAxes: dynamicAxesOf(example) });
    const imported = await importOnnx(bytes);
    for (const sizes of others) {
      const specs = specsAt(example, sizes);
      const inputs = specs.map(sample);
      await t.notThrowsAsync(verifyOnnx(recorded, bytes, { inputs }));
      await t.notThrowsAsync(verifyOnnx(trace(imported, ...specs), bytes, { inputs }));
    }
  });
}

/** Each needs a part of the probing, once its model takes a length as a number. */
const probed = {
  'same padding with a stride': [
    new nn.Conv([3, 3], 2, 2, { stride: 2, pad: 'same' }),
    ['n', 2, 'h', 'w'],
  ],
  'a slice that is whole at one length': [(x) => x.slice(null, [0, 1]).exp(), ['n', 't']],
  'a strided slice': [(x) => x.slice(null, [0, null, 2]), ['n', 't']],
  'padding to a multiple': [
    (x) =>
      x.pad([
        [0, 0],
        [0, (4 - (x.shape[1] % 4)) % 4],
      ]),
    ['n', 't'],
  ],
  'a count': [(x) => x.add(arange(x.shape[1])).mean(1), ['n', 't']],
};

for (const [name, [model, shape]] of Object.entries(probed)) {
  test.serial(`${name} stays dynamic beside JavaScript arithmetic on a length`, async (t) => {
    const example = { inputs: [{ shape, dtype: 'f32' }] };
    const f = (x) => (model.forward?.(x) ?? model(x)).div(2 * x.shape[0] + 1);
    const recorded = trace(f, ...specsAt(example, traced));
    const bytes = await exportOnnx(recorded, { dynamicAxes: dynamicAxesOf(example) });
    for (const sizes of others) {
      const inputs = specsAt(example, sizes).map(sample);
      await t.notThrowsAsync(verifyOnnx(recorded, bytes, { inputs }));
    }
  });
}

test.serial('every layer has a case', (t) => {
  const tested = Object.keys(layers).map((name) => name.split(' ')[0]);
  const all = Object.keys(nn).filter((name) => nn[name].prototype instanceof nn.Layer);
  t.deepEqual(
    all.filter((name) => !tested.includes(name)),
    [],
  );
});

test.serial('random graphs agree with the interpreter in ONNX Runtime', async (t) => {
  const { failure } = await search({ count: 120, seed: 1, subjects: [onnxRuntime] });
  t.is(failure, undefined);
});

test.serial(
  'layers become the operators that other tools expect, with readable names',
  async (t) => {
    const { model } = layers.Chain();
    const bytes = await exportOnnx(trace(model, spec([1, 1, 6, 6])), { dynamicBatch: true });
    const { node, initializer, input, output } = graphOf(bytes);
    t.deepEqual(
      node.map(({ name }) => name),
      ['layers.0/Conv', 'layers.1/MaxPool', 'layers.2/Flatten', 'layers.3/Gemm'],
    );
    t.deepEqual(
      initializer.map(({ name }) => name),
      Object.keys(nn.stateDict(model)),
    );
    t.deepEqual([input[0].name, dimsOf(input[0])], ['input', ['batch', 1, 6, 6]]);
    t.deepEqual([output[0].name, dimsOf(output[0])], ['output', ['batch', 3]]);

    const expected = {
      LayerNorm: 'LayerNormalization',
      BatchNorm: 'BatchNormalization',
      LSTM: 'LSTM',
      GRU: 'GRU',
      RNN: 'RNN',
      Upsample: 'Resize',
      MeanPool: 'AveragePool',
      MultiHeadAttention: 'Softmax',
      scan: 'Scan',
      cond: 'If',
    };
    for (const [name, op] of Object.entries(expected)) {
      const example = (layers[name] ?? functions[name])();
      t.true(
        operatorsOf(await exportOnnx(trace(example.model, ...specsAt(example, traced)))).includes(
          op,
        ),
        name,
      );
    }
  },
);

test.serial('a tied weight is stored once', async (t) => {
  const dense = new nn.Dense(3, 3);
  const bytes = await exportOnnx(trace(new nn.Chain(dense, nn.relu, dense), spec([2, 3])));
  t.deepEqual(
    graphOf(bytes).initializer.map(({ name }) => name),
    ['layers.0.weight', 'layers.0.bias'],
  );
});

test.serial('inputs and outputs are named by option or by field, and may repeat', async (t) => {
  const recorded = trace(
    (x, { mask }) => ({ same: x, again: x, fixed: ones([2]), kept: x.mul(mask) }),
    spec([2, 3]),
    { mask: spec([3]) },
  );
  const names = (bytes) =>
    [...graphOf(bytes).input, ...graphOf(bytes).output].map(({ name }) => name).join(' ');
  t.is(names(await exportOnnx(recorded)), 'input_0 mask same again fixed kept');
  const bytes = await exportOnnx(recorded, {
    inputNames: ['a', 'b'],
    outputNames: ['c', 'd', 'Mul', 'f'],
    dynamicAxes: { a: [0] },
  });
  t.is(names(bytes), 'a b c d Mul f');
  t.deepEqual((await verifyOnnx(recorded, bytes)).shapes, [
    [[2, 3], [3]],
    [[4, 3], [3]],
  ]);
});

test.serial('axes that must agree may have different names', async (t) => {
  const recorded = trace((x, y) => x.matmul(y.transpose()).mean(), spec([2, 4]), spec([3, 4]));
  const bytes = await exportOnnx(recorded, { dynamicAxes: [[1], [1]] });
  await t.notThrowsAsync(verifyOnnx(recorded, bytes, { inputs: [randn([2, 9]), randn([3, 9])] }));
});

test.serial('a window that is longer than the traced length is kept', async (t) => {
  const recorded = trace((x) => x.slice([-2048, null]).mean(), spec([6]));
  const bytes = await exportOnnx(recorded, { dynamicBatch: true });
  for (const length of [5, 3000]) {
    await t.notThrowsAsync(verifyOnnx(recorded, bytes, { inputs: [arange(length).cast('f32')] }));
  }
});

test.serial('dynamicAxes has several spellings', async (t) => {
  const recorded = trace(nn.relu, spec([2, 3]));
  const spellings = [{ 1: 't' }, [null, 't'], { input: [null, 't'] }, [{ [-1]: 't' }]];
  for (const dynamicAxes of spellings) {
    t.deepEqual(dimsOf(graphOf(await exportOnnx(recorded, { dynamicAxes })).input[0]), [2, 't']);
  }
});

test.serial('an example may stand for two inputs, and a layer has no batch', async (t) => {
  const x = randn([2, 2]);
  const recorded = trace((m, { a, b }) => m.forward(a.sub(b)), new nn.Scale(2), { a: x, b: x });
  const { input } = graphOf(await exportOnnx(recorded, { dynamicBatch: true }));
  t.deepEqual(input.map(dimsOf), [[2], [2], ['batch', 2], ['batch', 2]]);
});

const refusals = {
  'a threshold far out': [(x) => x.div(Math.min(x.shape[0], 4096)), /"batch" leaks/],
  'an order of operands': [
    (x) => {
      const [a, b] = [x.exp(), x.tanh()];
      return (x.shape[0] === 1 ? a.sub(b) : b.sub(a)).add(x.mean(0, { keepDims: true }));
    },
    /"batch" cannot be dynamic.*from Sub on/,
  ],
  'a constant that fits no formula': [
    (x) => x.mul(Math.log(x.shape[0])),
    /"batch" leaks into a constant of Mul/,
  ],
  'a clamped size': [
    (x) => x.div(Math.min(x.shape[0], 100)),
    /"batch" leaks into a constant of Div/,
  ],
  'a clamp at 1': [
    (x) => x.sub(x.mean(0).broadcastTo(x.shape)).div(Math.max(x.shape[0] - 1, 1)),
    /"batch"/,
  ],
  'a table': [
    (x) => x.add(tensor(Array.from({ length: x.shape[0] }, (_, i) => [Math.sin(i)]))),
    /"batch" leaks/,
  ],
  'a loop': [
    (x) =>
      stack(
        Array.from({ length: x.shape[0] }, (_, i) => x.slice(i).exp()),
        0,
      ),
    /"batch" cannot be dynamic.*JavaScript loop/,
  ],
  'a branch at 1': [
    (x) => (x.shape[0] === 1 ? x.exp() : x.tanh()),
    /"batch" cannot be dynamic.*batch = 1/,
  ],
  'a branch far out': [(x) => (x.shape[0] > 64 ? x.flip([1]) : x), /"batch"/],
  'a fixed shape': [
    (x) => x.reshape([12]),
    /"batch" cannot be dynamic.*does not take other lengths/,
  ],
};

for (const [name, [f, message]] of Object.entries(refusals)) {
  test.serial(`a dynamic size in ${name} is refused by name`, async (t) => {
    await t.throwsAsync(exportOnnx(trace(f, spec([4, 3])), { dynamicBatch: true }), {
      name: 'OnnxError',
      message,
    });
  });
}

test.serial('bad options, and state, are refused', async (t) => {
  const recorded = trace((x, y) => x.sum().add(y), spec([2]), spec([3]));
  const refused = (options, message) => t.throwsAsync(exportOnnx(recorded, options), { message });
  await refused({ dynamic: true }, /no option 'dynamic'/);
  await refused({ dynamicAxes: [0, 1] }, /which input each axis belongs to/);
  await refused({ inputNames: ['a'] }, /inputNames must list 2/);
  await refused({ inputNames: ['a', 'b'], outputNames: ['a'] }, /"a" is given twice/);
  await refused({ dynamicAxes: { x: [0] } }, /names "x", but the inputs and outputs are "input_0"/);
  await refused({ dynamicAxes: { input_0: [1] } }, /an axis 1, but its shape is \[2\]/);
  await refused({ dynamicAxes: [{ 0: 'n' }, { 0: 'n' }] }, /"n" is 3 .* but 2 elsewhere/);
  await t.throwsAsync(exportOnnx(trace((x) => x)), { message: /needs a trace with the shapes/ });
  await t.throwsAsync(exportOnnx(new nn.Dense(2, 2)), { message: /needs a trace/ });
  const total = zeros([2]);
  const counting = trace((x) => (total.assign(total.add(x)), x), spec([2]));
  await t.throwsAsync(exportOnnx(counting), { message: /assigns to a tensor/ });
});

test.serial('a model that draws random numbers draws new ones on every run', async (t) => {
  const recorded = trace((x) => x.add(randn(x.shape)), spec([1, 100]));
  const bytes = await exportOnnx(recorded, { dynamicBatch: true });
  const session = await openSession(bytes);
  const [[first], [second]] = [
    await runSession(session, [zeros([20, 100])]),
    await runSession(session, [zeros([20, 100])]),
  ];
  t.not(first.values[0], second.values[0]);
  t.true(Math.abs((await tensor(first.values).std().item()) - 1) < 0.15);
  await t.throwsAsync(verifyOnnx(recorded, bytes), { message: /draws random numbers/ });
});

test.serial('verifyOnnx finds a file that disagrees', async (t) => {
  const model = new nn.Dense(3, 2);
  const recorded = trace(model, spec([2, 3]));
  const bytes = await exportOnnx(recorded);
  t.true((await verifyOnnx(recorded, bytes)).maxError < 1e-5);
  await t.throwsAsync(verifyOnnx(recorded, bytes.subarray(0, 40)), { message: /cannot load/ });
  await t.throwsAsync(verifyOnnx(trace(new nn.Dense(3, 4), spec([2, 3])), bytes), {
    message: /has shape \[2,2\]/,
  });
  model.bias.assign(0.01);
  await t.throwsAsync(verifyOnnx(recorded, bytes), { message: /element 0 of output "output"/ });
});

test.serial('named axes export as dynamic ones, with the arithmetic on them', async (t) => {
  const f = (x) => {
    const [n, time] = x.shape;
    const later = x.slice(null, [dim.floorDiv(time, 2), null]);
    return [later.div(time).add(arange(later.shape[1])), x.reshape([dim.mul(n, time)])];
  };
  const recorded = trace(f, spec(['batch', 'time']));
  const bytes = await exportOnnx(recorded);
  t.deepEqual(dimsOf(graphOf(bytes).input[0]), ['batch', 'time']);
  for (const shape of [
    [1, 1],
    [3, 7],
    [2, 64],
  ]) {
    await t.notThrowsAsync(verifyOnnx(recorded, bytes, { inputs: [randn(shape)] }));
  }
  await t.notThrowsAsync(verifyOnnx(recorded, bytes));
});
