import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { mse, params, stateDict } from '../../nn/index.ts';

import { exportOnnx, importOnnx, verifyOnnx } from '../../onnx/index.ts';

import { grad, randn, seed, spec, tensor, trace, treePaths, zeros } from '../../tracer/index.ts';
import { adam, setup, trainStep } from '../../train/index.ts';
import { assertClose } from '../support/devices.ts';
import { warningsDuring } from '../support/warnings.ts';
import { float, floats, int, ints, modelFile, node, noise, values } from './files.ts';
import { assertAsRuntime } from './runtime.ts';

// ONNX's node tests run the operators on every backend, in the system checks.
process.env.TRACEFUSE_DEVICE ??= 'reference';
seed(0);

const input = (...shape) => ({ type: 'f32', shape });

test.serial('a recurrence with layout 1 is the same with its batch first', async (t) => {
  const initialisers = { w: noise(2, 6, 3), r: noise(2, 6, 2) };
  const load = (layout) =>
    importOnnx(
      modelFile({
        nodes: [
          node('GRU', 'x w r - - h', 'y last', {
            layout,
            direction: 'bidirectional',
            hidden_size: 2,
          }),
        ],
        inputs: { x: input('a', 'b', 3), h: input('c', 'd', 2) },
        initialisers,
        outputs: ['y', 'last'],
      }),
    );
  const [x, h] = [randn([4, 5, 3]), randn([2, 5, 2])];
  const [y, last] = (await load(0)).forward(x, h);
  const swapped = (await load(1)).forward(x.transpose([1, 0, 2]), h.transpose([1, 0, 2]));
  await assertClose(t, swapped[0], y.transpose([2, 0, 1, 3]));
  await assertClose(t, swapped[1], last.transpose([1, 0, 2]));
});

test.serial('Scan follows its axes and directions, and If its condition', async (t) => {
  const body = {
    nodes: [
      node('Mul', 'row w', 'scaled'),
      node('Add', 'sum scaled', 'next'),
      node('Neg', 'next', 'out'),
    ],
    inputs: { sum: input(2), row: input(2) },
    outputs: ['next', 'out'],
  };
  const branch = (value) => ({
    nodes: [node('Mul', 'all k', 'r')],
    initialisers: { k: float(value) },
    outputs: ['r'],
  });
  const layout = {
    scan_input_axes: [1],
    scan_input_directions: [1],
    scan_output_axes: [-1],
    scan_output_directions: [1],
  };
  const bytes = modelFile({
    nodes: [
      node('Scan', 'w x', 'total all', { body, num_scan_inputs: 1, ...layout }),
      node('ReduceMax', 'x', 'peak', { keepdims: 0 }),
      node('Cast', 'peak', 'any', { to: 9 }),
      node('If', 'any', 'y', { then_branch: branch(2), else_branch: branch(3) }),
    ],
    inputs: { x: input(2, 'n') },
    initialisers: { w: noise(2) },
    outputs: ['total', 'y'],
  });
  for (const x of [randn([2, 3]), zeros([2, 5])]) await assertAsRuntime(t, bytes, [x]);
});

/** As PyTorch writes a small ConvNet, with the shape arithmetic of `x.view(x.size(0), -1)`. */
const convNet = modelFile({
  nodes: [
    node('Gemm', 'flat fc.weight', 'y', { transB: 1 }),
    node('Conv', 'x conv.weight', 'c'),
    node('Identity', 'bn.mean', 'bn.bias'),
    node('BatchNormalization', 'c bn.weight bn.bias bn.mean bn.var', 'b'),
    node('Pow', 'b two', 'p'),
    node('Shape', 'p', 'shape'),
    node('Gather', 'shape zero', 'n'),
    node('Constant', '', 'axes', { value: ints(0) }),
    node('Unsqueeze', 'n axes', 'ns'),
    node('Concat', 'ns rest', 'target', { axis: 0 }),
    node('Reshape', 'p target', 'flat'),
  ],
  inputs: { x: input('batch', 1, 3, 3) },
  initialisers: {
    'conv.weight': noise(2, 1, 2, 2),
    'bn.weight': noise(2),
    'bn.mean': noise(2),
    'bn.var': floats(0.5, 2),
    'fc.weight': noise(3, 8),
    two: float(2),
    zero: int(0),
    rest: ints(-1),
  },
});

test.serial('float initialisers are parameters, and BatchNorm folds into the Conv', async (t) => {
  const [folded, plain] = [
    await importOnnx(convNet),
    await importOnnx(convNet, { foldBatchNorm: false }),
  ];
  const names = (tree) => treePaths(tree).map((path) => path.replace('weights.', ''));
  t.deepEqual(names(folded), ['conv.weight', 'fc.weight', 'bn.bias']);
  t.deepEqual(names(params(plain)), ['conv.weight', 'bn.weight', 'fc.weight', 'bn.bias']);
  t.deepEqual(Object.keys(plain.statistics), ['bn.mean', 'bn.var']);
  const x = randn([4, 1, 3, 3]);
  await assertClose(t, folded.forward(x), plain.forward(x));
  const [a, b] = [folded, plain].map(
    (model) => grad((m) => m.forward(x).sum())(model).weights['bn.bias'],
  );
  await assertClose(t, a, b);
});

test.serial('an imported model trains, runs with its new weights and exports again', async (t) => {
  const model = await importOnnx(convNet);
  const [x, y] = [randn([2, 1, 3, 3]), randn([2, 3])];
  await model.run({ x });
  const step = await trainStep(
    (m, batch, target) => mse(m.forward(batch), target),
    model,
    setup(adam({ lr: 0.03 }), model),
  );
  const before = await (await step(x, y)).item();
  for (let i = 0; i < 60; i++) await step(x, y);
  t.true((await mse((await model.run({ x })).y, y).item()) < before / 10);
  const traced = trace(model, spec([1, 1, 3, 3]));
  t.is(
    (await verifyOnnx(traced, await exportOnnx(traced, { dynamicBatch: true }))).shapes.length,
    2,
  );
});

test.serial('run specialises on inputs that decide a shape, and checks its feeds', async (t) => {
  const inputs = { x: input('n', 2), shape: { type: 'i64', shape: [2] } };
  const model = await importOnnx(modelFile({ nodes: [node('Reshape', 'x shape', 'y')], inputs }));
  const x = randn([6, 2]);
  for (const shape of [
    [3, 4],
    [4, 3],
    [3, 4],
  ]) {
    t.deepEqual((await model.run({ x, shape: tensor(shape, { dtype: 'i32' }) })).y.shape, shape);
  }
  const shape = tensor([1, 12], { dtype: 'i32' });
  t.deepEqual(model.forward(x, shape).shape, [1, 12]);
  t.throws(() => trace(model, x, spec([2], 'i32')).graph, {
    message: /"shape" decides a shape.*model.run/,
  });
  await t.throwsAsync(model.run(x), { message: /takes its inputs by name/ });
  await t.throwsAsync(model.run({ x }), { message: /takes "x", "shape", but was given "x"/ });
  await t.throwsAsync(model.run({ x: randn([4, 3]), shape }), {
    message: /"x" must be f32\[n,2\], but is f32\[4,3\]/,
  });
  await t.throwsAsync(model.run({ x, shape: randn([2]) }), { message: /"shape" must be i32\[2\]/ });
  await t.throwsAsync(model.run({ x: randn([5, 2]), shape }), { message: /^Reshape "y": / });
});

const adding = (w, more = {}) =>
  modelFile({
    nodes: [node('Add', 'x w', 'y')],
    inputs: { x: input(2) },
    initialisers: { w },
    ...more,
  });
const withNodes = (...nodes) => modelFile({ nodes, inputs: { x: input(2) } });

const refusals = {
  'unsupported operators': [
    withNodes(
      node('DeformConv', 'x', 'a'),
      node('DeformConv', 'a', 'b'),
      node('Relu', 'b', 'c', { domain: 'com.acme' }),
      node('If', 'c', 'y', { then_branch: { nodes: [node('constructor', 'x', 'y')] } }),
    ),
    /unsupported operators: "DeformConv" \(2 nodes\), "com.acme.Relu", "constructor"/,
  ],
  'a cycle': [
    withNodes(node('Add', 'x b', 'a'), node('Neg', 'a', 'b'), node('Neg', 'b', 'y')),
    /cyclic/,
  ],
  'a value that nothing defines': [
    withNodes(node('Add', 'x lost', 'y')),
    /reads "lost", which nothing defines/,
  ],
  'a value defined twice': [
    withNodes(node('Neg', 'x', 'y'), node('Abs', 'x', 'y')),
    /"y" is defined twice/,
  ],
  'too little data': [
    adding(values('f32', [40000, 40000], [1])),
    /"w" has the shape \[40000,40000\].*data for 1 element/,
  ],
  'a size past the limit': [
    adding(values('f32', [2 ** 40], [1])),
    /"w" claims the shape .* too large/,
  ],
  'a negative size': [adding(values('f32', [-1, -2], [1, 2])), /negative length/],
  'an i64 that does not fit': [
    adding(ints(1, 2 ** 40)),
    /"w" holds 1099511627776, which Add "y" reads.*does not fit/,
  ],
  'an element type': [adding(values(17, [2], [1, 2])), /element type FLOAT8E4M3FN/],
  'an old opset': [adding(noise(2), { opset: 6 }), /opset 6, and opsets 7 to 27/],
  'other bytes': [new TextEncoder().encode('<html>not found</html>'), /not an ONNX model/],
};

for (const [name, [bytes, message]] of Object.entries(refusals)) {
  test.serial(`refuses ${name}`, async (t) => {
    await t.throwsAsync(importOnnx(bytes), { name: 'OnnxError', message });
  });
}

test.serial('refuses a file cut short anywhere', async (t) => {
  for (let length = 0; length < convNet.length; length++) {
    await t.throwsAsync(importOnnx(Buffer.from(convNet.subarray(0, length))), {
      message: /truncated/,
    });
  }
});

test.serial("external weights are read from the model's folder and nowhere else", async (t) => {
  const root = mkdtempSync(join(tmpdir(), 'tracefuse-onnx-'));
  t.teardown(() => rmSync(root, { recursive: true }));
  const folder = join(root, 'model');
  mkdirSync(folder);
  const stored = Float32Array.of(9, 1, 2);
  for (const place of [folder, root]) writeFileSync(join(place, 'w.bin'), stored);
  symlinkSync(join(root, 'w.bin'), join(folder, 'link.bin'));
  const file = (location, offset = 4) => {
    const externalData = Object.entries({ location, offset }).map(([key, value]) => ({
      key,
      value: `${value}`,
    }));
    return adding({ ...values('f32', [2], []), dataLocation: 1, externalData });
  };
  const load = (...place) => {
    writeFileSync(join(folder, 'model.onnx'), file(...place));
    return importOnnx(join(folder, 'model.onnx'));
  };
  await assertClose(t, (await load('w.bin')).weights.w, [1, 2]);
  await assertClose(
    t,
    (await importOnnx(file('w.bin'), { externalData: { 'w.bin': stored } })).weights.w,
    [1, 2],
  );
  for (const location of ['../w.bin', join(root, 'w.bin'), 'link.bin']) {
    await t.throwsAsync(load(location), { message: /outside the model's folder/ });
  }
  await t.throwsAsync(load('gone.bin'), { message: /"gone.bin", which is missing/ });
  await t.throwsAsync(load('w.bin', 8), { message: /needs 8 bytes.*size is 12/ });
  await t.throwsAsync(importOnnx(file('w.bin')), { message: /given as bytes has no folder/ });
});

test.serial('names from a file stay out of generated source', async (t) => {
  const name = '*/ marker(); "\n//';
  const nodes = [{ ...node('Mul', [name, '__proto__'], [`${name}y`]), name }];
  const file = modelFile({
    nodes,
    inputs: { [name]: input(2) },
    initialisers: { ['__proto__']: floats(2, 3) },
    outputs: [`${name}y`],
  });
  const model = await importOnnx(file);
  t.deepEqual(Object.keys(stateDict(model)), ['weights.__proto___']);
  const compiled = await trace(model, spec([2])).compile({ device: 'wasm' });
  await assertClose(t, await compiled(tensor([1, 2])), [2, 6]);
  t.regex(compiled.source(), /mul|\*/);
  t.notRegex(compiled.source(), /marker|proto/);
});

test.serial("a file's arithmetic on shapes holds for every length, in one program", async (t) => {
  const bytes = modelFile({
    inputs: { x: input('n', 't', 4) },
    initialisers: { zero: int(0), one: int(1), axis: ints(0), two: ints(2), rest: ints(-1) },
    nodes: [
      node('Shape', 'x', 'shape'),
      node('Gather', 'shape one', 't'),
      node('Unsqueeze', 't axis', 'ts'),
      node('Mul', 'ts two', 'twice'),
      node('Concat', 'rest two twice', 'target', { axis: 0 }),
      node('Reshape', 'x target', 'y'),
      node('Range', 'zero t one', 'positions'),
    ],
    outputs: ['y', 'positions'],
  });
  const model = await importOnnx(bytes);
  t.notThrows(() => trace(model, spec(['n', 't', 4])).graph);
  const warnings = await warningsDuring(async () => {
    for (let length = 1; length < 15; length++) {
      const { y, positions } = await model.run({ x: zeros([3, length, 4]) });
      t.deepEqual([y.shape, (await positions.data()).at(-1)], [[3, 2, 2 * length], length - 1]);
    }
  });
  t.deepEqual(warnings, []);
});

test.serial('a file that needs its lengths runs at each, and the node is named', async (t) => {
  const model = await importOnnx(
    modelFile({
      inputs: { x: input('t') },

      nodes: [
        node('Shape', 'x', 'shape'),
        node('Cast', 'shape', 'length', { to: 1 }),
        node('Sqrt', 'length', 'root'),
        node('Cast', 'root', 'side', { to: 7 }),
        node('Concat', 'side side', 'square', { axis: 0 }),
        { ...node('Reshape', 'x square', 'y'), name: 'toSquare' },
      ],
    }),
  );
  const warnings = await warningsDuring(async () => {
    for (const side of [2, 3]) {
      t.deepEqual((await model.run({ x: zeros([side * side]) })).y.shape, [side, side]);
    }
  });
  t.regex(warnings.join(), /compiled again for each shape, because of .*toSquare/s);
});
