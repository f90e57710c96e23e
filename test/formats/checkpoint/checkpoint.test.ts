import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import fc from 'fast-check';
import { ones, rand, randn, Rng, seed, tensor, treeLeaves, zeros } from 'tracefuse';
import { autosave, FormatError, loadCheckpoint, saveCheckpoint } from 'tracefuse/formats';
import { BatchNorm, Chain, Dense, Dropout, mse } from 'tracefuse/nn';
import * as training from 'tracefuse/train';
import { seal, unseal } from '../../../formats/checkpoint/container.ts';
import { fileOf } from '../../../formats/io/open-file.ts';
import { devices, prepareDevices } from '../../support/devices.ts';

const { adam, adjust, DataLoader, expDecay, setup, stateful, train, trainStep, update } = training;

await prepareDevices();
const folder = await mkdtemp(join(tmpdir(), 'tracefuse-checkpoint-'));
test.after.always(() => rm(folder, { recursive: true }));

const contents = (tree) => Promise.all(treeLeaves(tree).map((leaf) => leaf.data()));
const loss = (model, x, y) => mse(model.forward(x), y);

/** Uses every kind of state. Different seeds share nothing but the data. */
function experiment(seedValue) {
  const rng = new Rng(0);
  const data = [rng.randn([12, 3]), rng.randn([12, 3])];
  seed(seedValue);
  const model = new Chain(new Dense(3, 3), new BatchNorm(3), new Dropout(0.3), new Dense(3, 3));
  model.layers[3].weight = model.layers[0].weight;
  const rule = adam({ lr: expDecay({ start: 0.1, decay: 0.9 }) });
  const opt = setup(training.optimiserChain(training.accumGrad(2), rule), model);
  const noisy = training.mapData(([x, y]) => [x.add(randn(x.shape)), y], data);
  return { model, opt, loader: new DataLoader(noisy, { batchSize: 4, shuffle: true }) };
}

test.serial('a hand-written loop resumes bit for bit', async (t) => {
  async function takeSteps({ model, opt, loader }, afterStep) {
    const step = await trainStep(loss, model, opt);
    while (opt.step < 8) {
      for (const [x, y] of loader) {
        void step(x, y);
        afterStep?.();
      }
    }
    return contents([model, opt]);
  }
  const whole = experiment(1);
  let saving;
  const expected = await takeSteps(whole, () => {
    if (whole.opt.step === 2) adjust(whole.opt, { eps: 0.01 }, 'layers.1');
    if (whole.opt.step === 5) saving = saveCheckpoint({ ...whole, note: 'five' });
  });
  const resumed = experiment(2);
  t.deepEqual(await loadCheckpoint(await saving, resumed), { note: 'five' });
  t.deepEqual(await takeSteps(resumed), expected);
});

test.serial('train resumes bit for bit, with its history and callbacks', async (t) => {
  async function run(seedValue, name, stopAt) {
    const { model, opt, loader } = experiment(seedValue);
    const watch = { monitor: ({ epoch }) => Math.abs(epoch - 2), mode: 'min' };
    const abort = new AbortController();
    const callbacks = [
      autosave(join(folder, name)),
      training.reduceOnPlateau({ ...watch, patience: 1 }),
      training.keepBest(watch),
      ({ step }) => step === stopAt && abort.abort(),
    ];
    const options = { epochs: 5, callbacks, signal: abort.signal, progress: false };
    const history = await train(loss, model, loader, opt, options);
    return [await contents([model, opt]), history.map((record) => record.loss), opt.hyper];
  }
  const expected = await run(1, 'whole');
  t.notDeepEqual(await run(1, 'parts', 4), expected);
  await run(2, 'parts', 9);
  await run(3, 'parts', 11);
  t.deepEqual(await run(4, 'parts'), expected);
  t.deepEqual(await run(5, 'parts'), expected, 'a finished run is not trained further');
});

const feeds = {
  'a loader that a callback also reads': (loader) => [loader, () => [...loader]],
  'a new loader for each epoch': ({ data }) => [
    () => new DataLoader(data, { batchSize: 4, shuffle: true }),
  ],
  'a generator of random batches': () => [
    function* () {
      for (let i = 0; i < 3; i++) yield [randn([4, 3]), randn([4, 3])];
    },
  ],
};
for (const [name, feedOf] of Object.entries(feeds)) {
  test.serial(`train resumes within an epoch over ${name}`, async (t) => {
    async function run(seedValue, file, stopAt) {
      const { model, opt, loader } = experiment(seedValue);
      const [data, callback = []] = feedOf(loader);
      const stopper = ({ step, stop }) => step === stopAt && stop();
      const callbacks = [autosave(join(folder, name, file)), stopper, callback].flat();
      await train(loss, model, data, opt, { epochs: 3, callbacks, progress: false });
      return contents([model, opt]);
    }
    await run(1, 'parts', 4);
    t.deepEqual(await run(2, 'parts'), await run(1, 'whole'));
  });
}

test.serial('a file from one device loads on the next', async (t) => {
  let bytes;
  for (const [index, device] of [...devices, devices[0]].entries()) {
    const model = { w: zeros([3], 'f16') };
    const opt = setup(training.mixedPrecision(training.momentum({ lr: 1, rho: 1 })), model);
    const step = await trainStep((m) => m.w.sum(), model, opt, { device });
    await step();
    if (bytes) {
      await loadCheckpoint(bytes, { model, opt });
      await step();
    }
    t.deepEqual(await model.w.array(), Array(3).fill(-((index + 1) * (index + 2)) / 2));
    bytes = await saveCheckpoint({ model, opt });
  }
});

test.serial('plain data comes back as it was', async (t) => {
  const extra = {
    numbers: [0.1, NaN, -Infinity, 2 ** 53, 10n ** 30n],
    nest: new Map([[1, { set: new Set(['é']), when: new Date(5), none: undefined, nil: null }]]),
    typed: new Int16Array([1, -2, 3]).subarray(1),
    hostile: JSON.parse('{"__proto__": {"polluted": true}}'),
  };
  const tensors = ['f32', 'f16', 'f64', 'i32', 'u32', 'bool'].map((dtype) =>
    tensor([1, 0], { dtype }),
  );
  tensors.push(zeros([0, 2]), tensors[0]);
  const { tensors: back, ...rest } = await loadCheckpoint(
    await saveCheckpoint({ ...extra, tensors }),
  );
  t.deepEqual(rest, extra);
  t.deepEqual(await contents(back), await contents(tensors));
  t.deepEqual(
    back.map((x) => [x.dtype, x.shape]),
    tensors.map((x) => [x.dtype, x.shape]),
  );
  t.is(back[0], back.at(-1));

  await t.throwsAsync(saveCheckpoint({ config: { f: Math.abs } }), {
    message: /config\.f is a function/,
  });
  await t.throwsAsync(saveCheckpoint({ opt: adam() }), { message: /setup\(rule, model\)/ });
  await t.throwsAsync(saveCheckpoint('x', new Dense(1, 1)), { message: /give each thing a name/ });
});

test.serial('any name can hold things to fill, and random state can be left alone', async (t) => {
  const make = (value) => {
    const nets = { a: new Dense(1, 1), b: new Dense(1, 1) };
    const opts = [setup(adam(value), nets.a), setup(adam(value), nets.b)];
    return { nets, opts, rng: new Rng(value), plain: [tensor([value])], place: stateful((k) => k) };
  };
  const [saved, filled] = [make(1), make(2)];
  saved.place.next();
  const bytes = await saveCheckpoint(saved);
  const draw = await rand([]).item();
  t.deepEqual(await loadCheckpoint(bytes, filled, { random: false }), {});
  t.deepEqual(await contents(filled), await contents(saved));
  t.deepEqual([filled.opts[1].hyper.lr, filled.place.next()], [1, 1]);
  t.not(await rand([]).item(), draw);
  await loadCheckpoint(bytes);
  t.is(await rand([]).item(), draw);
});

test.serial('saves that overlap land in call order, before a later load', async (t) => {
  const path = join(folder, 'overlap');
  void saveCheckpoint(path, { n: 1, big: zeros([1 << 20]) });
  void saveCheckpoint(path, { n: 2 });
  t.deepEqual(await loadCheckpoint(path), { n: 2 });
});

test.serial('a file that does not fit is refused by cause, and changes nothing', async (t) => {
  const saved = experiment(1);
  for (const _ of saved.loader) break;
  const bytes = await saveCheckpoint(saved);
  const untied = experiment(2).model;
  untied.layers[3].weight = ones([3, 3]);
  const wider = experiment(2).model;
  wider.layers[0].bias = ones([4]);
  const { model, opt } = experiment(2);
  const unscheduled = training.optimiserChain(training.accumGrad(2), adam());
  const before = await contents([model, opt]);

  for (const [targets, message] of [
    [{ opt, model: untied }, /layers\.3\.weight was saved tied to layers\.0\.weight/],
    [{ opt, model: wider }, /layers\.0\.bias was saved as f32\[3\], but is f32\[4\]/],
    [{ opt, model: new Dense(3, 3) }, /layers\.0\.weight was saved, but has no place/],
    [
      { model, opt: setup(adam(), model) },
      /saved with accumGrad\(2\) → adam, but is set up with adam/,
    ],
    [{ model, opt: setup(unscheduled, model) }, /lr was saved as a schedule/],
    [{ model, opt, loader: new DataLoader(zeros([12])) }, /batchSize 4, but now has 1/],
    [{ model: opt, opt: model }, /another kind of thing/],
    [{ model, ema: model }, /has no "ema"\. It holds "model", "opt", "loader"/],
  ]) {
    await t.throwsAsync(loadCheckpoint(bytes, targets), { instanceOf: FormatError, message });
  }
  t.deepEqual(await contents([model, opt]), before);
});

test.serial('a damaged or newer file is refused by cause', async (t) => {
  const bytes = await saveCheckpoint({ w: ones([2]) });
  const refuses = (file, message) =>
    t.throwsAsync(loadCheckpoint(file), { instanceOf: FormatError, message });
  for (let length = 1; length < bytes.length; length++)
    await refuses(bytes.slice(0, length), /truncated/);
  for (let at = 0; at < bytes.length; at++) {
    const cause =
      at < 8
        ? /not a tracefuse/
        : at < 12
          ? /newer.*Upgrade/
          : at < 20
            ? /corrupt|truncated/
            : /checksum/;
    await refuses(bytes.with(at, bytes[at] ^ 16), cause);
  }
  await refuses(new Uint8Array(), /It is empty/);
  await refuses(new Uint8Array([...bytes, 0]), /longer than its header/);
  await refuses(await seal([null, [['f32', [1e9], new Uint8Array(4)]]]), /4000000000 bytes/);
});

test.serial(
  'any body under a right checksum loads, or is refused and changes nothing',
  async (t) => {
    const bytes = await saveCheckpoint(experiment(1));
    const targets = experiment(2);
    const junk = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.nat(40), fc.uint8Array());
    const nodesOf = (array) =>
      array.flatMap((child, i) => [[array, i], ...(Array.isArray(child) ? nodesOf(child) : [])]);
    const property = fc.asyncProperty(fc.nat(), junk, async (pick, value) => {
      const { content: body } = await unseal(fileOf(bytes));
      const nodes = nodesOf(body);
      const [parent, index] = nodes[pick % nodes.length];
      parent[index] = value;
      const before = await contents([targets.model, targets.opt]);
      await loadCheckpoint(await seal(body), targets).catch(async (error) => {
        t.true(error instanceof FormatError, error.stack);
        t.deepEqual(await contents([targets.model, targets.opt]), before);
      });
    });
    await fc.assert(property, { seed: 1, numRuns: 300 });
  },
);

test.serial('a file of format version 1 still loads', async (t) => {
  const model = new Dense(2, 1);
  const opt = setup(adam(), model);
  const loader = new DataLoader(tensor([0, 1, 2]));
  const bytes = await readFile(new URL('version-1.ckpt', import.meta.url));
  t.deepEqual(await loadCheckpoint(bytes, { model, opt, loader }), { epoch: 3 });
  t.deepEqual([await model.weight.array(), opt.step, opt.hyper.lr], [[[0.5, 1.5]], 1, 0.5]);
  t.is([...loader].length, 2);
  update(opt, model, { weight: zeros([1, 2]) });
  t.true((await model.weight.data())[0] < 0.2, 'the saved momentum moves the weight on');
});
