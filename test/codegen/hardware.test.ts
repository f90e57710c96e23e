import test from 'ava';
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { generate } from '../../codegen/generate.ts';
import { buildGraph } from '../../ir/builder.ts';
import { interpret } from '../../ir/interpret.ts';
import { lower } from '../../passes/lower/lower.ts';
import { fastest } from '../../runtime/tuning.ts';
import { createWebGpuBackend } from '../../runtime/webgpu/backend.ts';
import { buildProgram } from '../../tracer/program.ts';
import { prepareWebGpu } from '../support/webgpu.ts';
import { disagreement, execute, sample } from './agree.ts';
import { cases, conv, convBlock, f32, i32, softmax } from './cases.ts';

await prepareWebGpu();
const limits = { hardware: true, maxWorkgroupBytes: 16384 };
const withSubgroups = await createWebGpuBackend({ target: limits });
const backend = await createWebGpuBackend({ target: { ...limits, subgroupSize: undefined } });

const cache = mkdtempSync(join(tmpdir(), 'tracefuse-tuning-'));
process.env.TRACEFUSE_CACHE = cache;
test.after.always(() => rmSync(cache, { recursive: true }));

const matmul = (m, k, n, type = f32) =>
  buildGraph([type(m, k), type(k, n)], (b, [x, y]) => [b.matmul(x, y)]);

const contractions = {
  'whole vectors': matmul(36, 136, 68),
  'odd sizes': matmul(37, 131, 35, i32),
  'batches and a transposed operand': buildGraph([f32(2, 20, 33), f32(2, 20, 36)], (b, [x, y]) => [
    b.matmul(b.transpose(x, [0, 2, 1]), y),
  ]),
  'a pooled convolution': buildGraph(
    [f32(1, 16, 6, 6), f32(32, 16, 3, 3), f32(32)],
    (b, inputs) => [convBlock(b, ...inputs)],
  ),
  'a strided convolution': buildGraph([f32(2, 3, 11, 9), f32(33, 3, 3, 3)], (b, [x, w]) => [
    conv(b, x, w, { stride: 2, pad: 1 }),
  ]),
};

for (const [name, graph] of Object.entries(contractions)) {
  test.serial(`every candidate for a contraction is right on ${name}`, async (t) => {
    const inputs = graph.inputs.map(sample);
    const expected = interpret(graph, inputs).map((values) => values.map((x) => x + 0));
    const { program, variantsOf } = generate(lower(graph, backend.target));
    const at = program.kernels.findIndex((kernel) => kernel.name.startsWith('contract'));
    const { candidates } = variantsOf(at);
    t.true(candidates.some(({ code }) => code.includes('var<workgroup>')));
    for (const [variant, kernel] of candidates.entries()) {
      const changed = { ...program, kernels: program.kernels.with(at, kernel) };
      t.deepEqual(await execute(backend, changed, inputs), expected, `variant ${variant}`);
    }
  });
}

const reductions = {
  'softmax along rows': buildGraph([f32(3, 261)], (b, [x]) => [softmax(b, x, 1)]),
  'softmax down columns': buildGraph([f32(45, 6)], (b, [x]) => [softmax(b, x, 0)]),
  'reductions over axes apart': buildGraph([f32(9, 3, 11)], (b, [x]) => [
    b.sum(x, [0, 2]),
    b.op('argReduce', [x], { kind: 'min', axes: [0, 2] }),
    b.reduce('max', b.map('lt', 1.75, x), [0, 2]),
  ]),
  'reductions along rows': cases['reductions along rows'],
  'reductions of a long row': cases['reductions of a long row'],
};

for (const [name, graph] of Object.entries(reductions)) {
  test.serial(`a workgroup shares a row in ${name}`, async (t) => {
    t.regex(buildProgram(graph, backend.target).source(), /var<workgroup>/);
    t.is(await disagreement(backend, graph), undefined);
    t.is(await disagreement(withSubgroups, graph), undefined);
  });
}

test.serial('a row that one subgroup can take needs no workgroup memory', (t) => {
  const target = { ...backend.target, subgroupSize: 32 };
  const source = buildProgram(reductions['softmax along rows'], target).source();
  t.regex(source, /subgroupShuffleXor/);
  t.notRegex(source, /var<workgroup>/);
});

test.serial(
  'tuning picks the faster kernel, remembers it, and survives a damaged cache',
  async (t) => {
    const { program, variantsOf } = generate(lower(matmul(8, 8, 8), backend.target));
    const [slow, quick] = ['slow', 'quick'].map((name) => {
      const [kernel] = program.kernels;
      return { ...kernel, name, code: `${kernel.code}// ${name}` };
    });
    const contest = { ...variantsOf(0), candidates: [slow, quick] };
    // A clock that only loading a program sets the pace of, so that no real time is compared.
    let [now, pace, loads] = [0, 0, 0];
    performance.now = () => (now += pace);
    t.teardown(() => delete performance.now);
    const watched = Object.create(backend);
    watched.load = (loaded) => {
      loads++;
      pace = loaded.kernels[0] === slow ? 40 : 20;
      return backend.load(loaded);
    };

    const before = backend.memory().liveBytes;
    t.is(await fastest(watched, contest), quick);
    t.is(await fastest(watched, contest), quick);
    t.is(loads, 2);
    for (const file of readdirSync(cache)) writeFileSync(join(cache, file), 'nonsense');
    t.is(await fastest(watched, contest), quick);
    t.is(loads, 4);
    t.is(backend.memory().liveBytes, before);
  },
);

test.serial('a tuned program gives the same values', async (t) => {
  const graph = matmul(9, 8, 12);
  const inputs = graph.inputs.map(sample);
  const { program, source } = await buildProgram(graph, backend.target).tuned(backend);
  t.true(source().includes(program.kernels[0].code));
  t.deepEqual(await execute(backend, program, inputs), interpret(graph, inputs));
});
