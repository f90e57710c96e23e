import test from 'ava';
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildGraph } from '../../ir/builder.ts';
import { fastest } from '../../runtime/tuning.ts';
import { createWebGpuBackend } from '../../runtime/webgpu/backend.ts';
import { arange, trace } from '../../tracer/index.ts';
import { prepareWebGpu } from '../support/webgpu.ts';
import { disagreement } from './agree.ts';
import { checkCandidates, contractions, matmul } from './candidates.ts';
import { cases, f32, softmax } from './cases.ts';
import { compileFor } from '../support/compiling.ts';
import { sourceOf } from '../../compiler/built.ts';

await prepareWebGpu();
const limits = { hardware: true, maxWorkgroupBytes: 16384 };
const withSubgroups = await createWebGpuBackend({ target: limits });
const backend = await createWebGpuBackend({ target: { ...limits, subgroupSize: undefined } });

const cache = mkdtempSync(join(tmpdir(), 'tracefuse-tuning-'));
process.env.TRACEFUSE_CACHE = cache;
test.after.always(() => rmSync(cache, { recursive: true }));

/** A sliced contraction has one array in workgroup memory, and a staged one two. */
function firstWithArrays(candidates, count) {
  return candidates.find(({ code }) => code.split('var<workgroup>').length === count + 1);
}

for (const [name, arrays] of [
  ['odd sizes', 1],
  ['a pooled convolution', 1],
  ['batches and a transposed operand', 2],
  ['a strided convolution', 2],
]) {
  test.serial(`a ${arrays === 1 ? 'sliced' : 'staged'} contraction is right on ${name}`, (t) =>
    checkCandidates(t, backend, contractions[name], (all) => [firstWithArrays(all, arrays)]),
  );
}

const reductions = {
  'softmax along rows': buildGraph([f32(3, 261)], (b, [x]) => [softmax(b, x, 1)]),
  'softmax down columns': buildGraph([f32(45, 6)], (b, [x]) => [softmax(b, x, 0)]),
  'cumulative sums along rows': buildGraph(
    [f32(3, 301), { dtype: 'i32', shape: [70] }],
    (b, rows) => rows.map((x) => b.op('cumSum', [x], { axis: x.shape.length - 1 })),
  ),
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
    t.regex(sourceOf(await compileFor(graph, backend.target)), /var<workgroup>/);
    t.is(await disagreement(backend, graph), undefined);
    t.is(await disagreement(withSubgroups, graph), undefined);
  });
}

test.serial('a program for subgroups of another size is refused', async (t) => {
  const { program } = await compileFor(reductions['softmax along rows'], {
    ...backend.target,
    subgroupSize: 32,
  });
  await t.throwsAsync(backend.load(program), { message: /subgroups of 32/ });
});

test.serial('a row that one subgroup can take needs no workgroup memory', async (t) => {
  const target = { ...backend.target, subgroupSize: 32 };
  const source = sourceOf(await compileFor(reductions['softmax along rows'], target));
  t.regex(source, /subgroupShuffleXor/);
  t.notRegex(source, /var<workgroup>/);
});

test.serial(
  'tuning picks the faster kernel, remembers it, and survives a damaged cache',
  async (t) => {
    const { program, variantsOf } = await compileFor(matmul(8, 8, 8), backend.target);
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

test.serial(
  'compile({ tune: true }) times each contraction, and gives the same values',
  async (t) => {
    const before = readdirSync(cache).length;
    const x = arange(48 * 48)
      .mod(7)
      .reshape([48, 48]);
    const square = await trace((x) => x.matmul(x), x).compile({ device: 'webgpu', tune: true });
    t.is(readdirSync(cache).length, before + 1);
    t.deepEqual(await (await square(x)).array(), await x.matmul(x).array());
  },
);
