// The schedules that only hardware gets, on sizes that fill no vector, team or patch.
import test from 'ava';
import { reportOnGpu } from '../../compiler/report/gpu.ts';
import { interpret } from '../../ir/interpret.ts';
import { atLengths } from '../../ir/named.ts';
import { attention, Dense, quantize, softmax } from '../../nn/index.ts';
import { dim, seed, spec, trace } from '../../tracer/index.ts';
import { openSubject } from '../fuzz/backends.ts';
import { sample } from '../codegen/agree.ts';
import { gpu } from '../codegen/gpu.ts';

// SwiftShader takes far longer to compile barriers.
process.env.TRACEFUSE_WEBGPU_DRIVER ||= 'llvmpipe';

const subject = await openSubject('webgpu-hardware');
const [n, m] = [dim('n', { max: 5000 }), dim('m', { max: 5000 })];

const graphOf = (f, ...specs) =>
  trace(f, ...specs.map((each) => (Array.isArray(each) ? spec(each) : each))).graph;

/** Each call gives the lengths of the named axes, and may give some inputs by their position. */
async function agrees(t, graph, ...calls) {
  for (const { given = {}, ...named } of calls.length > 0 ? calls : [{}]) {
    const lengths = new Map(Object.entries(named));
    const fixed = atLengths(graph, lengths);
    const inputs = fixed.inputs.map((type, i) => given[i] ?? sample(type, i));
    const found = await subject.run(graph, inputs, lengths);
    for (const [i, wanted] of interpret(fixed, inputs).entries()) {
      const scale = wanted.reduce((most, x) => Math.max(most, Math.abs(x)), 1);
      const wrong = wanted.findIndex((x, at) => !(Math.abs(x - found[i][at]) <= 2e-5 * scale));
      t.is(wrong, -1, `the first wrong element of result ${i} at ${JSON.stringify(named)}`);
    }
  }
}

for (const [heads, kvHeads, size, valueSize] of [
  [6, 2, 64, 64],
  [2, 2, 5, 3],
  [4, 1, 134, 36],
]) {
  test.serial(`a team attends with ${heads} heads of ${size} and ${valueSize}`, (t) => {
    const graph = graphOf(
      (q, k, v, offset) => attention(q, k, v, { causal: true, offset }),
      [1, heads, n, size],
      [1, kvHeads, m, size],
      [1, kvHeads, m, valueSize],
      spec([], 'i32'),
    );
    const at = (offset) => ({ 3: Int32Array.of(offset) });
    return agrees(
      t,
      graph,
      { n: 1, m: 1, given: at(0) },
      { n: 1, m: 300, given: at(0) },
      { n: 1, m: 300, given: at(258) },
      { n: 3, m: 131, given: at(128) },
      { n: 7, m: 70, given: at(30) },
    );
  });
}

test.serial('attention leaves teams where queries are many, and masks either way', (t) => {
  const graph = graphOf(
    (q, k, v, keyMask) => attention(q, k, v, { keyMask, window: 700 }),
    [2, 3, n, 6],
    [2, 3, m, 6],
    [2, 3, m, 6],
    spec([2, m], 'bool'),
  );
  return agrees(t, graph, { n: 2, m: 67 }, { n: 682, m: 9 }, { n: 683, m: 9 });
});

test.serial('a matmul has one kernel for a few rows and another for many', async (t) => {
  const graph = graphOf(
    (x, w, v) => [x.matmul(w.transpose()).abs(), x.matmul(v)],
    [n, 203],
    [37, 203],
    [203, 36],
  );
  await agrees(t, graph, { n: 1 }, { n: 8 }, { n: 9 }, { n: 67 });
  const sharedAt = async (rows) =>
    (await reportOnGpu(graph, gpu, new Map([['n', rows]]))).map((each) => each.workgroupBytes);
  t.notDeepEqual(await sharedAt(8), await sharedAt(9));
});

for (const bits of [4, 8]) {
  test.serial(`few rows meet ${bits}-bit weights a word at a time`, async (t) => {
    seed(0);
    const layer = quantize(new Dense(160, 48), { bits });
    const { graph } = trace((model, x) => model.forward(x), layer, spec([n, 160]));
    const codes = graph.inputs.findIndex(({ dtype }) => dtype === 'u32');
    const words = sample(graph.inputs[codes], 0).map((_, i) => Math.imul(i + 1, 0x9e3779b1));
    await agrees(t, graph, ...[1, 3, 11].map((n) => ({ n, given: { [codes]: words } })));
  });
}

test.serial('a depth that is no whole number of rounds is staged and sliced', async (t) => {
  const graph = graphOf(
    (x, y, z) => [x.matmul(y), z.matmul(y.transpose().slice([0, 9]).transpose())],
    [190, n],
    [n, 186],
    [5, n],
  );
  await agrees(t, graph, { n: 1 }, { n: 3 }, { n: 64 }, { n: 71 });
});

test.serial(
  'a workgroup reduces several columns, and leaves out those past the last',
  async (t) => {
    const reduce = (x) => [x.sum(1), x.argMax(1), softmax(x, 1)];
    await agrees(t, graphOf(reduce, [3, 45, 12]));
    await agrees(t, graphOf(reduce, [1, 70, 3]));
    await agrees(t, graphOf(reduce, [2, m, n]), { m: 1, n: 1 }, { m: 77, n: 17 });
  },
);

test.serial('a transposed operand is read in patches', async (t) => {
  const mix = (x, y) => [x.transpose([2, 3, 1, 0]), y.transpose([0, 2, 3, 1]).add(1)];
  await agrees(t, graphOf(mix, [19, 6, 3, 3], [2, 3, 5, 37]));
  await agrees(t, graphOf(mix, [20, n, 1, m], [2, n, 5, m]), { n: 1, m: 1 }, { n: 10, m: 19 });
});
