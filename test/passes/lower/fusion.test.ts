import test from 'ava';
import { buildGraph } from '../../../ir/builder.ts';
import { range } from '../../../ir/shapes.ts';
import { convBlock, f32, softmax } from '../../codegen/cases.ts';
import { targets } from './targets.ts';
import { compileFor, lower } from '../../support/compiling.ts';

const kernelsOf = (graph, target) => lower(graph, target).kernels;
const opsOf = (kernel) => kernel.regions[0].nodes.map(({ op }) => op);

const oneKernel = {
  'an elementwise chain': buildGraph([f32(33, 7), f32(7)], (b, [x, y]) => [
    b.map('tanh', b.mul(b.add(x, y), b.map('exp', x))),
  ]),
  'a chain with several results': buildGraph([f32(33)], (b, [x]) => {
    const e = b.map('exp', x);
    return [e, b.add(e, x), b.map('sin', x)];
  }),
  'views of views': buildGraph([f32(4, 6)], (b, [x]) => [
    b.pad(b.reshape(b.transpose(x, [1, 0]), [3, 8]), [1], [[1, 2]]),
  ]),
  softmax: buildGraph([f32(5, 9, 33)], (b, [x]) => [softmax(b, b.mul(x, 3), 2)]),
  'softmax down columns': buildGraph([f32(5, 9, 33)], (b, [x]) => [softmax(b, x, 1)]),
  ...Object.fromEntries(
    [1, 2, 37, 1024].map((batch) => [
      `a dense layer on a batch of ${batch}`,
      buildGraph([f32(batch, 784), f32(32, 784), f32(32)], (b, [x, w, bias]) => [
        b.map('relu', b.add(b.matmul(x, b.transpose(w, [1, 0])), bias)),
      ]),
    ]),
  ),
};

for (const [device, target] of Object.entries(targets)) {
  for (const [name, graph] of Object.entries(oneKernel)) {
    test(`${name} is one kernel on ${device}`, (t) => {
      t.is(kernelsOf(graph, target).length, 1);
    });
  }

  test(`a convolution stores only its pooled result on ${device}`, (t) => {
    const graph = buildGraph([f32(8, 3, 12, 12), f32(16, 3, 3, 3), f32(16)], (b, inputs) => [
      convBlock(b, ...inputs),
    ]);
    const kernel = kernelsOf(graph, target).find((candidate) =>
      opsOf(candidate).includes('contract'),
    );
    t.deepEqual(
      kernel.outputs.map(({ shape }) => shape),
      [[8, 6, 6, 16]],
    );
  });

  test(`costly work is not repeated under a broadcast on ${device}`, (t) => {
    const graph = buildGraph([f32(50, 50), f32(50)], (b, [x, y]) => [b.add(x, b.map('exp', y))]);
    const kernel = kernelsOf(graph, target).find((candidate) => opsOf(candidate).includes('exp'));
    t.deepEqual(kernel.outputs[0].shape, [50]);
  });

  test(`layers that share a constant are compiled once on ${device}`, async (t) => {
    const graph = buildGraph([f32(64, 32), f32(32, 32), f32(32, 32)], (b, [x, ...weights]) => [
      weights.reduce((y, w) => b.map('tanh', b.mul(b.matmul(y, w), 3)), x),
    ]);
    const { program } = await compileFor(graph, target);
    t.is(program.steps.length, 2);
    t.is(program.kernels.length, 1);
  });
}

test('no kernel binds more buffers than the GPU allows', (t) => {
  const graph = buildGraph(
    range(0, 40).map(() => f32(8)),
    (b, xs) => [
      xs.reduce((sum, x) => b.add(sum, x)),
      b.concat(
        xs.map((x, i) => b.mul(x, b.sum(xs.at(i - 1), [0]))),
        0,
      ),
      ...xs.slice(0, 20).map((x) => b.map('exp', b.add(x, xs[0]))),
    ],
  );
  const bindings = kernelsOf(graph, targets.webgpu).map(
    ({ inputs, outputs }) => inputs.length + outputs.length,
  );
  t.is(Math.max(...bindings), targets.webgpu.maxBindings);
});

test('a chain of 20,000 ops fuses without deep recursion', (t) => {
  const graph = buildGraph([f32(4), f32(4)], (b, [x, y]) => [
    range(0, 10000).reduce((z) => b.map('sin', b.add(z, y)), x),
  ]);
  const kernels = kernelsOf(graph, targets.wasm);
  t.is(kernels.flatMap(opsOf).length, 20000);
  t.true(kernels.length < 100);
});
