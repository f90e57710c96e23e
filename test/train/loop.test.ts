import test from 'ava';
import { ones, randn, Rng, spec, tensor, treeLeaves, treeMap, vjp, zeros } from 'tracefuse';
import { BatchNorm, Chain, Dense, Dropout, mse, trainMode } from 'tracefuse/nn';
import * as library from 'tracefuse/train';
import { statusOf } from '../../train/callbacks/progress.ts';
import { assertClose, devices, prepareDevices } from '../support/devices.ts';

const { adam, DataLoader, descent, evaluate, setup, trainStep, update } = library;
const train = (loss, model, data, opt, options) =>
  library.train(loss, model, data, opt, { progress: false, ...options });

await prepareDevices();

const rng = new Rng(0);
const [x, y] = [rng.randn([8, 3]), rng.randn([8, 2])];
const squaredError = (m, input, target) => mse(m.forward(input), target);
const copyOf = (tree) => treeMap((leaf) => leaf.clone(), tree);
const contents = (tree) => Promise.all(treeLeaves(tree).map((leaf) => leaf.data()));

/** With a rate of 1, each step lowers the weight by the batch's value. */
function counter(rule = descent(1)) {
  const model = { w: zeros([]) };
  return { model, opt: setup(rule, model), loss: (m, batch) => m.w.mul(batch.mean()) };
}

test('the three levels take the same steps', async (t) => {
  const first = new Dense(3, 2);
  const models = [first, copyOf(first), copyOf(first)];
  const opts = models.map((model) => setup(adam(0.1), model));
  const loader = new DataLoader([x, y], { batchSize: 4 });
  const step = await trainStep(squaredError, models[1], opts[1]);
  for (const batch of [...loader, ...loader]) {
    const [loss, pullback] = vjp((m) => squaredError(m, ...batch), models[0]);
    update(opts[0], models[0], pullback(ones([])));
    await assertClose(t, await step(...batch), loss);
  }
  const history = await train(squaredError, models[2], loader, opts[2], { epochs: 2 });
  for (const model of models.slice(1)) await assertClose(t, model.weight, first.weight);
  t.like(history, [
    { epoch: 1, step: 2 },
    { epoch: 2, step: 4 },
  ]);
  t.true(history[1].loss < history[0].loss);
  t.is(history.stopped, undefined);
});

test('metrics come back from a step, and are averaged over examples', async (t) => {
  const { model, opt } = counter(descent(0));
  const asPair = (m, { v }) => [m.w.add(v.mean()), { large: v.gt(1) }];
  const asRecord = (m, { v }) => ({ loss: m.w.add(v.mean()), large: v.gt(1) });
  const [loss, { large }] = await (await trainStep(asPair, model, opt))({ v: tensor([0, 4]) });
  t.deepEqual([await loss.item(), [...(await large.data())]], [2, [0, 1]]);

  const data = new DataLoader({ v: tensor([1, 1, 1, 1, 6]) }, { batchSize: 4 });
  const expected = { loss: 2, metrics: { large: 0.2 } };
  const [record] = await train(asRecord, model, data, opt, { validation: data });
  t.like(record, { ...expected, validation: expected });
  t.deepEqual(await evaluate(asPair, model, data), expected);
});

test('evaluation infers, whatever the mode', async (t) => {
  const model = trainMode(new Dropout(0.5));
  t.is((await evaluate((m, v) => m.forward(v).min(), model, [ones([64])])).loss, 1);
});

for (const device of devices) {
  test(`a loss that is not finite leaves the last good step on ${device}`, async (t) => {
    const model = new Chain(new BatchNorm(3), new Dense(3, 2));
    const opt = setup(adam(), model);
    let good;
    const callbacks = [async () => (good = await contents([model, opt]))];
    const data = [
      [x, y],
      [x, y],
      [x.mul(Infinity), y],
      [x, y],
    ];
    await t.throwsAsync(train(squaredError, model, data, opt, { callbacks, device }), {
      instanceOf: library.NonFiniteLossError,
      message: /loss is NaN.*step 3/,
    });
    t.deepEqual(await contents([model, opt]), good);
    t.is(opt.step, 2);
  });
}

test('so does a finite loss whose gradient is not', async (t) => {
  const { model, opt } = counter();
  await t.throwsAsync(
    train((m) => m.w.sqrt(), model, [[]], opt),
    { message: /a gradient.* is not finite/ },
  );
  t.is(await model.w.item(), 0);
});

test('and an update that overflows f16', async (t) => {
  const model = { w: zeros([], 'f16') };
  const training = train((m) => m.w.add(1), model, [[]], setup(descent(4e4), model), { epochs: 3 });
  await t.throwsAsync(training, { message: /f16 weight.*step 2/ });
  t.is(await model.w.item(), -4e4);
});

test('callbacks see each event, and can skip and stop', async (t) => {
  const { model, opt, loss } = counter();
  const log = [];
  const hooks = {
    onStart: () => log.push('start'),
    onBatch: async ({ batch, skip }) => (await batch.item()) === 10 && skip(),
    onEpoch: ({ epoch }) => log.push(`epoch ${epoch}`),
    onEnd: ({ stopped }) => log.push(stopped),
  };
  const callbacks = [hooks, ({ step, stop }) => log.push(step) && step === 3 && stop()];
  const data = new DataLoader(tensor([1, 10, 100]));
  const history = await train(loss, model, data, opt, { epochs: Infinity, callbacks });
  t.deepEqual(log, ['start', 1, 2, 'epoch 1', 3, 'callback']);
  t.is(await model.w.item(), -102);
  t.deepEqual(
    [history.stopped, history.map(({ partial }) => partial)],
    ['callback', [undefined, true]],
  );
});

test('a signal stops training, also from a timer', async (t) => {
  const { model, opt, loss } = counter();
  const data = [ones([1])];
  t.is((await train(loss, model, data, opt, { signal: AbortSignal.abort() })).length, 0);
  const history = await train(loss, model, data, opt, {
    epochs: Infinity,
    signal: AbortSignal.timeout(20),
  });
  t.is(history.stopped, 'signal');
  t.is(await model.w.item(), 0 - opt.step);
});

test('a schedule can follow epochs', async (t) => {
  const { model, opt, loss } = counter(descent(library.byEpoch((epoch) => 10 ** epoch)));
  await train(loss, model, [ones([1]), ones([1])], opt, { epochs: 3 });
  t.is(await model.w.item(), -222);
});

test('early stopping, a lower rate on a plateau, and the best model', async (t) => {
  const { model, opt, loss } = counter(descent(() => 16));
  const scores = [1, 3, 2, 3, 4, 4.05, 0, 0, 0, 0, 9];
  const watch = { monitor: ({ epoch }) => scores[epoch - 1], mode: 'max', minDelta: 0.1 };
  const rates = [];
  const callbacks = [
    library.earlyStopping({ ...watch, patience: 5 }),
    library.reduceOnPlateau({ ...watch, patience: 2, factor: 0.5, minLr: 3 }),
    library.keepBest(watch),
    { onEpoch: () => rates.push(opt.hyper.lr) },
  ];
  await train(loss, model, [ones([1])], opt, { epochs: 11, callbacks });
  t.deepEqual(rates, [16, 16, 16, 8, 8, 8, 4, 4, 3, 3]);
  t.is(await model.w.item(), -72);
});

test('the validation loss is what is monitored by default', async (t) => {
  const { model, opt, loss } = counter();
  const options = { epochs: 9, callbacks: library.earlyStopping({ patience: 2 }) };
  t.is((await train(loss, model, [ones([1])], opt, options)).length, 9);
  t.is(
    (await train(loss, model, [ones([1])], opt, { ...options, validation: [tensor([-1])] })).length,
    3,
  );
});

test('throttle lets the first call through, and holds back those soon after', (t) => {
  t.deepEqual([1, 2].map(library.throttle((n) => n, 3600)), [1, undefined]);
  t.deepEqual([1, 2].map(library.throttle((n) => n, 0)), [1, 2]);
});

test('progress gives the rate and the time left in all epochs', (t) => {
  const event = { position: 50, length: 100, epoch: 2, epochs: 3, loss: 0.5, metrics: { hit: 1 } };
  t.is(statusOf(event, 2), '2.00 steps/s  1m 15s left  loss 0.5000  hit 1.000');
  t.is(statusOf({ ...event, length: undefined, metrics: {} }, 40), '50  40 steps/s  loss 0.5000');
});

test('a wrong call shows the right one', async (t) => {
  const model = new Dense(3, 2);
  const opt = setup(adam(), model);
  const data = [[x, y]];
  const refuses = (promise, message) => t.throwsAsync(promise, { message });
  const order = /train\(loss, model, data, opt\)/;
  await refuses(train(model, squaredError, data, opt), order);
  await refuses(train(squaredError, model, opt, data), order);
  await refuses(train(squaredError, data, model, opt), order);
  await refuses(train(squaredError, model, data, adam()), /setup\(rule, model\)/);
  await refuses(train(squaredError, new Dense(3, 2), data, opt), /another model/);
  await refuses(trainStep(squaredError, opt, model), /trainStep\(loss, model, opt\)/);
  await refuses(
    train((m, v) => m.forward(v), model, data, opt),
    /scalar, but is f32\[8,2\].*mean\(\)/,
  );
  await refuses(
    train(async () => randn([]), model, data, opt),
    /a promise/,
  );
  await refuses(train(squaredError, model, [x, y], opt), /new DataLoader\(\[x, y\]/);
  await refuses(
    train((v, w, m) => squaredError(m, v, w), model, data, opt),
    /loss\(model, \.\.\.batch\)/,
  );
  await refuses(train(squaredError, model, data, opt, { epoch: 2 }), /no option .epoch/);
  await refuses(
    train(squaredError, model, data, opt, { callbacks: [{ onEpochEnd() {} }] }),
    /onEpochEnd/,
  );
  t.is(opt.step, 0);
  await refuses(train(squaredError, model, data.values(), opt, { epochs: 2 }), /runs only once/);
  t.throws(() => library.keepBest({ monitor: 'accuracy' }), { message: /'min' or 'max'/ });
});

test('with specs, one program trains on batches of every size', async (t) => {
  const specs = [spec(['n', 3]), spec(['n', 2])];
  const exact = new Dense(3, 2);
  const [stepped, looped] = [copyOf(exact), copyOf(exact)];
  const batches = [1, 5, 2].map((n) => [x.slice([0, n]), y.slice([0, n])]);
  const step = await trainStep(squaredError, stepped, setup(adam(0.1), stepped), { specs });
  await t.throwsAsync(step(x, batches[1][1]), { message: /'n'.*8.*5/s });
  for (const batch of batches) await step(...batch);
  t.is(step.stats.traces, 1);

  const run = (model, options) =>
    train(squaredError, model, batches, setup(adam(0.1), model), {
      validation: batches,
      ...options,
    });
  const [[expected], [record]] = [await run(exact), await run(looped, { specs })];
  for (const model of [stepped, looped]) await assertClose(t, model.weight, exact.weight);
  await assertClose(t, tensor([record.loss, record.validation.loss]), [
    expected.loss,
    expected.validation.loss,
  ]);

  const seen = new Set();
  const watched = (m, input, target) => (
    seen.add(String(input.shape[0])),
    squaredError(m, input, target)
  );
  const { loss } = await evaluate(watched, looped, batches, { specs });
  await assertClose(t, tensor([loss]), [expected.validation.loss]);
  t.false(seen.has('5'));
});
