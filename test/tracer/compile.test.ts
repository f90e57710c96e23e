import test from 'ava';
import { rewrite } from '../../passes/rewrite.ts';
import { grad, ones, spec, tensor, trace, zeros } from '../../tracer/index.ts';
import {
  abstractly,
  fed,
  foldOnHost,
  hostData,
  setFrozen,
  watch,
  withLayer,
} from '../../tracer/internal.ts';
import { assertClose, devices, prepareDevices } from '../support/devices.ts';

test.before(prepareDevices);

const compile = (f, ...specs) => trace(f, ...specs).compile({ device: 'wasm' });

async function printed(method, work) {
  const original = console[method];
  const lines = [];
  console[method] = (line) => lines.push(line);
  try {
    await work();
  } finally {
    console[method] = original;
  }
  return lines;
}

for (const device of devices) {
  test(`calls on ${device} take effect in order, awaited or not`, async (t) => {
    const total = zeros([]);
    const add = await trace((x) => total.assign(total.mul(2).add(x.sum()))).compile({ device });
    const first = add(ones([1]));
    const before = total.clone();
    const second = add(ones([2]));
    const reading = total.item();
    total.assign(total.add(6));
    const third = add(ones([1]));
    const results = await Promise.all([first, second, third]);
    t.deepEqual(await Promise.all(results.map((result) => result.item())), [1, 4, 21]);
    t.deepEqual([await before.item(), await reading, await total.item()], [1, 4, 21]);
    t.is(total.device, add.device);
    t.is(add.stats.traces, 2);
  });

  test(`200 overlapping calls on ${device} each get their own answer`, async (t) => {
    const double = await trace((x) => x.mul(2), spec([])).compile({ device });
    const inputs = [...Array(200).keys()];
    const answers = await Promise.all(inputs.map(async (i) => (await double(tensor(i))).item()));
    t.deepEqual(
      answers,
      inputs.map((i) => 2 * i),
    );
  });

  test(`state that shares storage, or is swapped, stays right on ${device}`, async (t) => {
    const a = tensor([1]);
    const b = a.clone();
    const step = await trace(() => {
      const old = a.clone();
      a.assign(a.add(b));
      b.assign(old);
    }).compile({ device });
    for (let i = 0; i < 4; i++) step();
    t.deepEqual([await a.item(), await b.item()], [8, 5]);
  });
}

test('programs on different devices can share state', async (t) => {
  const count = zeros([2000]);
  const bump = () => void count.assign(count.add(1));
  const steps = await Promise.all(devices.map((device) => trace(bump).compile({ device })));
  for (const step of [...steps, bump, ...steps]) step();
  await assertClose(t, count.mean(), 2 * devices.length + 1);
});

test('arguments and results are trees, and other values are part of the signature', async (t) => {
  const run = await compile(
    ({ xs, scale }) => new Map([['y', { sum: xs[0].add(xs[1]).mul(scale), scale }]]),
  );
  const call = async (scale) => (await run({ xs: [tensor(1), tensor(2)], scale })).get('y');
  t.is(await (await call(2)).sum.item(), 6);
  t.is(await (await call(3)).sum.item(), 9);
  t.is((await call(2)).scale, 2);
  t.is(run.stats.traces, 2);
  await t.throwsAsync((await compile((x) => x.neg()))([1]), { message: /Argument 0 is plain/ });
  await t.throwsAsync(run({ xs: new Float32Array(2) }), { message: /Argument 0.xs .* tensor\(/ });
});

test('a call that does not fit its spec is refused before any state changes', async (t) => {
  const calls = zeros([]);
  const run = await compile((x) => calls.assign(calls.add(1)).add(x), spec([2]));
  t.is(run.stats.traces, 1);
  await t.throwsAsync(run(ones([3])), {
    name: 'ShapeError',
    message: /0 is f32\[3\], but its spec is f32\[2\]/,
  });
  await t.throwsAsync(run(ones([2], 'i32')), { name: 'DTypeError' });
  await t.throwsAsync(run(), { message: /1 arguments, but got 0/ });
  await t.throwsAsync(run([1, 2]), { message: /must be a tensor/ });
  t.is(await calls.item(), 0);
  await run(ones([2]));
  t.is(run.stats.traces, 1);
});

test('compiled code follows watched values, frozen weights and replaced fields', async (t) => {
  const settings = { scale: 1 };
  const model = { w: tensor(3) };
  const run = await compile(
    () => grad((m) => m.w.square().mul(watch(() => settings.scale)))(model).w,
  );
  const slope = async () => (await run()).item();
  t.is(await slope(), 6);
  settings.scale = 2;
  t.is(await slope(), 12);
  settings.scale = 1;
  model.w.assign(4);
  t.is(await slope(), 8);
  t.is(run.stats.traces, 2);
  setFrozen(model.w, true);
  t.is(await slope(), 0);
  model.w = tensor(5);
  t.is(await slope(), 10);
});

test('compiled code follows added fields, and those of instances that hold no tensor', async (t) => {
  class Settings {
    scale = 1;
  }
  const model = { w: tensor(3), settings: new Settings() };
  const loss = (m) => m.w.mul(m.settings.scale).mul(m.mask ?? 1);
  const run = await compile(() => grad(loss)(model).w);
  const slope = async () => (await run()).item();
  t.is(await slope(), 1);
  model.settings.scale = 2;
  t.is(await slope(), 2);
  model.mask = tensor(5);
  t.is(await slope(), 10);
  delete model.mask;
  t.is(await slope(), 2);
});

test('state kept by setting a field is refused, unless nothing reads it', async (t) => {
  const keeping = (next) => ({
    kept: undefined,
    forward(x) {
      this.kept = next(this.kept, x);
      return x.neg();
    },
  });
  const updates = [
    (kept, x) => [kept?.[0].add(x) ?? x],
    (kept = zeros([]), x) => kept.assign(kept.add(x)),
  ];
  for (const layer of updates.map(keeping)) {
    const run = await compile(layer);
    await t.throwsAsync(run(tensor(1)), { name: 'TraceError', message: /'kept'[^]*`assign`/ });
    t.is(layer.kept, undefined);
  }
  const run = await compile(keeping((_, x) => x.exp()));
  for (const x of [1, 2]) t.is(await (await run(tensor(x))).item(), -x);
  t.is(run.stats.traces, 1);
});

test('a tensor made while tracing is a constant until someone assigns to it', async (t) => {
  let table;
  const run = await compile((x) => {
    const sum = zeros([]);
    return sum.assign(sum.add(x.mul((table ??= tensor(2)))));
  });
  t.is(await (await run(tensor(1))).item(), 2);
  t.is(await (await run(tensor(1))).item(), 2);
  table.assign(5);
  t.is(await (await run(tensor(1))).item(), 5);
});

test('reading, branching on or keeping a traced value says what to do', async (t) => {
  const traced = (f) => () => trace(f, spec([]));
  t.throws(
    traced((x) => x.item()),
    { name: 'TraceError', message: /read it outside[^]*compile\.test\.ts/ },
  );
  t.throws(
    traced((x) => (x > 0 ? x : x.neg())),
    { message: /`cond` or `where`/ },
  );
  t.throws(
    traced(async (x) => await x.data()),
    { message: /must be synchronous/ },
  );
  let kept;
  trace((x) => (kept = x.neg()), spec([]));
  t.throws(() => kept.add(1), { message: /trace that has ended/ });
  t.throws(
    traced((x) => x.add(kept)),
    { message: /trace that has ended/ },
  );
  const inner = await compile((x) => x);
  t.throws(
    traced((x) => inner(x)),
    { message: /Call the original/ },
  );
  t.throws(
    traced((x) => withLayer('head', () => x.sum(1))),
    { message: /In layer head/ },
  );
  t.throws(() => trace((x) => x).graph, { message: /spec/ });
});

test('of assignments to one tensor under two names, the last stays', async (t) => {
  const run = await compile((a, b) => [a.assign(1), b.assign(2)]);
  const x = zeros([]);
  await run(x, x);
  t.is(await x.item(), 2);
});

test('passes run in order, and a bad one is named', async (t) => {
  const sinToCos = (graph) =>
    rewrite(graph, (b, node, [x]) => (node.op === 'sin' ? b.map('cos', x) : undefined));
  const traced = trace((x) => x.sin(), spec([]));
  const withPasses = (...passes) => traced.compile({ device: 'wasm', passes });
  await assertClose(t, await (await withPasses(sinToCos))(tensor(0)), 1);
  const dropNodes = (graph) => ({ ...graph, nodes: [] });
  await t.throwsAsync(withPasses(sinToCos, dropNodes), {
    message: /^Pass 1 \(dropNodes\) gave an invalid graph/,
  });
  await t.throwsAsync(
    withPasses((graph) => ({ ...graph, outputs: [] })),
    { message: /signature/ },
  );
  await t.throwsAsync(
    withPasses(() => {}),
    { message: /must return a graph/ },
  );
});

test.serial('stats, source, profile and dispose', async (t) => {
  const run = await compile((x) => withLayer('head', () => x.mul(2).add(1).tanh()), spec([64]));
  t.like(run.stats, { kernels: 1, arenaBytes: 0, traces: 1 });
  t.regex(run.source(), /kernel 0/);
  let profile;
  const [table] = await printed('log', async () => (profile = await run.profile(ones([64]))));
  t.regex(table, /GFLOPS[^]*head/);
  t.deepEqual(
    JSON.parse(profile.chromeTrace()).traceEvents.map(({ args }) => args.layers),
    [['head']],
  );
  const pending = run(zeros([64]));
  run.dispose();
  await assertClose(t, (await pending).max(), Math.tanh(1));
  await t.throwsAsync(run(ones([64])), { message: /disposed/ });
});

test.serial('a profile leads with the heaviest kernels, and joins those of one name', async (t) => {
  const run = await trace((x, w) => x.sum(0).matmul(w).matmul(w).matmul(w)).compile();
  let profile;
  const [table] = await printed(
    'log',
    async () => (profile = await run.profile(ones([3, 64, 64]), ones([64, 64]))),
  );
  const times = table.split('\n').slice(1, -1).map(parseFloat);
  t.deepEqual(
    times,
    times.toSorted((a, b) => b - a),
  );
  t.regex(table, /3 × contract/);
  t.is(profile.toString({ all: true }).split('\n').length, profile.kernels.length + 2);
});

test.serial('repeated recompiling warns once, and names the argument', async (t) => {
  const run = await trace((x, { y }) => x.add(y.sum())).compile({ device: 'reference' });
  const warnings = await printed('warn', async () => {
    for (let n = 1; n <= 200; n++) await run(tensor(0), { y: ones([n]) });
  });
  t.is(warnings.length, 1);
  t.regex(warnings[0], /argument 1\.y keeps changing, last from f32\[9\] to f32\[10\]/);
});

test('a fed input is asked for once a call, at the call', async (t) => {
  let step = 0;
  const run = await compile((x) => x.add(fed(spec([]), () => Float32Array.of(++step))), spec([]));
  t.is(step, 0);
  await t.throwsAsync(run(ones([2])));
  const results = await Promise.all([run(tensor(10)), run(tensor(10))]);
  t.deepEqual(await Promise.all(results.map((result) => result.item())), [11, 12]);
});

test('tracing for shapes or for export computes and assigns nothing', async (t) => {
  const layer = {
    weight: ones([3, 2]),
    calls: zeros([]),
    forward(x) {
      this.calls.assign(1);
      return { y: x.matmul(this.weight) };
    },
  };
  t.deepEqual(abstractly((x) => layer.forward(x), spec([5, 3])).y.shape, [5, 2]);
  const { graph } = trace(layer, ones([7, 3]));
  t.deepEqual(graph.outputs[0].shape, [7, 2]);
  t.deepEqual(
    graph.inputs.map(({ name }) => name),
    ['arg0', 'calls', 'weight'],
  );
  t.is(await layer.calls.item(), 0);
  t.deepEqual(hostData(foldOnHost(() => [layer.weight.sum()])[0]), Float32Array.of(6));
});
