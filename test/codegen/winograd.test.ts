import test from 'ava';
import { buildGraph } from '../../ir/builder.ts';
import { interpret } from '../../ir/interpret.ts';
import { sizeOf } from '../../ir/types.ts';
import { Conv } from '../../nn/index.ts';
import { reverseMode } from '../../passes/reverse.ts';
import { createNativeBackend } from '../../runtime/native/backend.ts';
import { createWasmBackend } from '../../runtime/wasm/backend.ts';
import { randn, seed, spec, trace } from '../../tracer/index.ts';
import { compileFor, lower } from '../support/compiling.ts';
import { checkAtLengths } from '../support/named.ts';
import { execute } from './agree.ts';
import { conv, f32, i32 } from './cases.ts';

// Wider vectors raise the size at which tiles pay, so both have four lanes.
const backends = {
  wasm: createWasmBackend({ threads: 2 }),
  native: await createNativeBackend({ features: [] }),
};

const convolution = (x, w, options) =>
  buildGraph([f32(...x), f32(...w)], (b, [image, weight]) => [conv(b, image, weight, options)]);
const mixesIn = (graph, target) =>
  lower(graph, target).kernels.filter(({ regions }) =>
    regions[0].nodes.some(({ op }) => op === 'mix'),
  ).length;
const drawn = ({ inputs }) => (
  seed(1),
  Promise.all(inputs.map(({ shape }) => randn(shape).data()))
);
const run = async (backend, graph, inputs) =>
  execute(backend, (await compileFor(graph, backend.target)).program, inputs);
const largest = (values) => values.reduce((most, x) => Math.max(most, Math.abs(x)), 0);

/** With the bound that the docs give for their error, as a share of the largest result. */
const cases = {
  '3 × 3': [convolution([2, 48, 15, 16], [64, 48, 3, 3], { pad: 1 }), 5e-6],
  '3 × 3 of odd channels and uneven padding': [
    convolution([3, 50, 13, 11], [43, 50, 3, 3], {
      pad: [
        [0, 1],
        [3, 0],
      ],
    }),
    5e-6,
  ],
  '5 × 5': [convolution([2, 32, 12, 11], [48, 32, 5, 5], { pad: 2 }), 2e-5],
  '1 × 4': [convolution([2, 80, 5, 31], [96, 80, 1, 4], { pad: [0, 1] }), 5e-6],
  'one axis': [convolution([2, 96, 119], [96, 96, 3], { pad: 1 }), 5e-6],
};

for (const [name, [forward, bound]] of Object.entries(cases)) {
  test.serial(
    `a convolution by tiles and its gradients are within their bound: ${name}`,
    async (t) => {
      const { graph } = reverseMode(forward, { wrt: [0, 1], of: [0] });
      const inputs = await drawn(graph);
      const expected = interpret(graph, inputs);
      for (const backend of Object.values(backends)) {
        t.true(mixesIn(graph, backend.target) >= 5);
        for (const [i, actual] of (await run(backend, graph, inputs)).entries()) {
          const error = largest(actual.map((x, at) => x - expected[i][at])) / largest(expected[i]);
          t.true(error < bound, `result ${i} is off by ${error}`);
        }
      }
    },
  );
}

test.serial(
  'whatever a non-finite pixel or weight reaches is not finite, and other images are spared',
  async (t) => {
    const [graph] = cases['3 × 3'];
    const perImage = sizeOf(graph.outputs[0].shape.slice(1));
    for (const [operand, at, value] of [
      [0, 0, Infinity],
      [0, 87, NaN],
      [0, 239, -Infinity],
      [1, 4, Infinity],
    ]) {
      const inputs = await drawn(graph);
      inputs[operand][at] = value;
      const [[expected], [actual]] = [
        interpret(graph, inputs),
        await run(backends.wasm, graph, inputs),
      ];
      t.false(expected.every(Number.isFinite));
      t.is(
        expected.findIndex((x, i) => !Number.isFinite(x) && Number.isFinite(actual[i])),
        -1,
      );
      t.is(actual.subarray(perImage).every(Number.isFinite), operand === 0);
    }
  },
);

test('integers, narrow weights and f64 are multiplied tap by tap', (t) => {
  const shapes = [
    [2, 48, 15, 16],
    [64, 48, 3, 3],
  ];
  const on = (types, dtype) =>
    buildGraph(types, (b, inputs) => [conv(b, ...inputs.map((x) => b.cast(x, dtype)), { pad: 1 })]);
  const graphs = [
    on(
      shapes.map((shape) => i32(...shape)),
      'f32',
    ),
    on([f32(...shapes[0]), { dtype: 'bf16', shape: shapes[1] }], 'f32'),
    on(
      shapes.map((shape) => ({ dtype: 'f64', shape })),
      'f64',
    ),
  ];
  t.deepEqual(
    graphs.map((graph) => mixesIn(graph, backends.wasm.target)),
    [0, 0, 0],
  );
});

test.serial('tiles cover pictures of any size, and follow a change of weights', async (t) => {
  const layer = new Conv([3, 3], 32, 48, { pad: 1 });
  const pictures = spec(['batch', 32, 'height', 'width']);
  t.true(mixesIn(trace(layer, pictures).graph, backends.wasm.target) > 0);
  const lengths = [
    { batch: 1, height: 1, width: 1 },
    { batch: 2, height: 4, width: 9 },
    { batch: 1, height: 14, width: 7 },
  ];
  await checkAtLengths(t, (x) => layer.forward(x), [pictures], lengths);

  const [x, compiled] = [randn([1, 32, 24, 24]), await trace(layer).compile({ device: 'wasm' })];
  const before = await (await compiled(x)).data();
  layer.weight.assign(layer.weight.mul(2));
  t.deepEqual(
    await (await compiled(x)).data(),
    before.map((y) => 2 * y),
  );
});
