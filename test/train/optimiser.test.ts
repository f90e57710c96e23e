import test from 'ava';
import { grad, ones, spec, tensor, trace, treeMap, valueAndGrad, zeros } from 'tracefuse';
import { BatchNorm, Chain, Dense, freeze, thaw } from 'tracefuse/nn';
import * as train from 'tracefuse/train';
import { assertClose, devices, prepareDevices } from '../support/devices.ts';

const { accumGrad, adam, adjust, descent, momentum, optimiserChain, setup, update, updated } =
  train;

await prepareDevices();

const pair = () => ({ a: zeros([1]), b: zeros([1]) });
const unit = () => ({ a: ones([1]), b: ones([1]) });
const values = (model) => Promise.all(Object.values(model).map((weight) => weight.item()));

for (const device of devices) {
  test(`one weight's Adam update is one kernel on ${device}`, async (t) => {
    const weight = ones([37, 5]);
    const opt = setup(adam(), weight);
    const step = await trace((g) => update(opt, weight, g), spec([37, 5])).compile({ device });
    await step(ones([37, 5]));
    await assertClose(t, weight.mean(), 0.999);
    if (device !== 'reference') t.is(step.stats.kernels, 1);
  });

  test(`schedules and adjust take effect in call order, unawaited, on ${device}`, async (t) => {
    const weight = zeros([1]);
    const opt = setup(descent({ lr: (step) => 10 ** step }), weight);
    const step = await trace((g) => update(opt, weight, g)).compile({ device });
    const calls = [step(ones([1])), step(ones([1]))];
    adjust(opt, { lr: 500 });
    calls.push(step(ones([1])));
    adjust(opt, (at) => 1000 * at);
    calls.push(step(ones([1])));
    await Promise.all(calls);
    t.is(await weight.item(), -3511);
    t.deepEqual([opt.step, opt.hyper.lr, step.stats.traces], [4, 4000, 1]);
  });
}

test('two updates in one program each read the schedule', async (t) => {
  const weight = zeros([1]);
  const opt = setup(
    descent((step) => 10 ** step),
    weight,
  );
  const step = await trace((g) => [0, 1].forEach(() => update(opt, weight, g))).compile();
  await step(ones([1]));
  await step(ones([1]));
  t.is(await weight.item(), -1111);
});

test('any hyper-parameter takes a schedule, and a resting rule counts only its own steps', async (t) => {
  const weight = zeros([1]);
  const rule = momentum({ lr: 1, rho: (step) => [0, 0.5, 0.25][step] });
  const opt = setup(optimiserChain(accumGrad(2), rule), weight);
  for (let i = 0; i < 6; i++) update(opt, weight, ones([1]));
  t.is(await weight.item(), -(1 + 1.5 + 1.375));
});

test("a user's rule may be a class, with fields of any name", async (t) => {
  class Scaled {
    every = 3;
    survey = 'unused';
    init() {}
    apply(state, _, g) {
      return [state, g.mul(this.every)];
    }
  }
  const weight = zeros([1]);
  update(setup(new Scaled(), weight), weight, ones([1]));
  t.is(await weight.item(), -3);
});

test("a user's rule may change its state in place, but not count in a number", async (t) => {
  const weight = zeros([1]);
  const stepWith = (init, change) => {
    const opt = setup({ init, apply: (state, _, g) => [state, change(state, g)] }, weight);
    return trace(() => update(opt, weight, ones([1]))).compile();
  };
  const summing = await stepWith(
    () => ({ sum: zeros([1]) }),
    (state, g) => (state.sum = state.sum.add(g)),
  );
  await Promise.all([summing(), summing()]);
  t.is(await weight.item(), -3);
  const counting = await stepWith(
    () => ({ count: 0 }),
    (state, g) => g.mul(++state.count),
  );
  await t.throwsAsync(async () => counting(), { message: /changed the number state.count/ });
});

test('a schedule that fails refuses the call, and nothing moves', async (t) => {
  const weight = zeros([1]);
  const opt = setup(
    descent((step) => [1][step]),
    weight,
  );
  const step = await trace((g) => update(opt, weight, g)).compile();
  await step(ones([1]));
  await t.throwsAsync(async () => step(ones([1])), { message: /lr gave undefined at step 1/ });
  t.deepEqual([await weight.item(), opt.step], [-1, 1]);
});

test('subtrees have their own rule or rate', async (t) => {
  const model = { ...pair(), c: zeros([1]) };
  const opt = setup(descent(1), model, [
    [model.a, momentum({ lr: 2, rho: 0.5 })],
    ['b', { lr: 4 }],
  ]);
  const step = await trace(() => update(opt, model, { ...unit(), c: ones([1]) })).compile();
  await step();
  adjust(opt, { lr: 8 }, model.b);
  await step();
  t.deepEqual(await values(model), [-5, -12, -2]);
  t.is(step.stats.traces, 1);
});

test('a compiled step sees a subtree get its first own rate', async (t) => {
  const model = pair();
  const opt = setup(descent(1), model);
  const step = await trace(() => update(opt, model, unit())).compile();
  await step();
  adjust(opt, 10, 'a');
  await step();
  t.deepEqual(await values(model), [-11, -2]);
  t.throws(() => adjust(opt, 1, 'c'), { message: /"c" holds none/ });
  t.throws(() => adjust(opt, { rho: 1 }), { message: /"rho".*They have lr/ });
});

test('a tied weight gets one update, from the sum of its gradients', async (t) => {
  const shared = zeros([1]);
  const model = { a: shared, b: shared };
  const opt = setup(descent(1), model);
  const grads = grad((m) => m.a.mul(2).add(m.b.mul(3)).sum())(model);
  update(opt, model, grads);
  t.is(await shared.item(), -5);
  update(
    opt,
    model,
    treeMap((g) => g.mul(2), grads),
  );
  t.is(await shared.item(), -15);
  update(opt, model, { a: tensor([1]), b: tensor([4]) });
  t.is(await shared.item(), -20);

  update(setup(adam(1), model), model, grads);
  await assertClose(t, shared, [-21]);
});

test('a weight with no gradient is left alone, and its step count waits', async (t) => {
  const model = { a: ones([1]), b: ones([1]), c: ones([1]) };
  const opt = setup(train.adamW({ lr: 0.25, decay: 1 }), model);
  update(opt, model, grad((m) => m.a.add(m.b).sum())(model));
  update(opt, model, { a: ones([1]), b: null });
  t.is(await model.c.item(), 1);
  update(opt, model, { b: ones([1]), c: ones([1]) });
  // With a steady gradient and the right count, Adam's direction is 1 at every step.
  await assertClose(t, tensor(await values(model)), [0.125, 0.125, 0.5]);
});

test('frozen weights and running statistics are not trained', async (t) => {
  const model = new Chain(new Dense(2, 2), new BatchNorm(2));
  freeze(model.layers[0]);
  const opt = setup(descent(1), model);
  const step = await trace(() =>
    update(
      opt,
      model,
      treeMap((w) => ones(w.shape, w.dtype), model),
    ),
  ).compile();
  await step();
  t.deepEqual(await model.layers[0].bias.array(), [0, 0]);
  thaw(model);
  await step();
  t.deepEqual(await model.layers[0].bias.array(), [-1, -1]);
  t.deepEqual(await model.layers[1].bias.array(), [-2, -2]);
  t.deepEqual(await model.layers[1].runningMean.array(), [0, 0]);
});

test('updated leaves its arguments as they were', async (t) => {
  const model = pair();
  const opt = setup(momentum({ lr: (step) => step + 1, rho: 0.5 }), model);
  updated(opt, model, unit());
  const [nextOpt, next] = updated(opt, model, unit());
  const [, last] = updated(nextOpt, next, unit());
  t.deepEqual(await Promise.all([model, next, last].map(({ a }) => a.item())), [0, -1, -3.5]);
  t.deepEqual([opt.step, nextOpt.step], [0, 1]);
});

test('a copy of an optimiser has its own place in a schedule', async (t) => {
  const model = pair();
  const opt = setup(
    descent((step) => 10 ** step),
    model,
  );
  const [otherOpt, other] = treeMap((leaf) => leaf.clone(), [opt, model]);
  update(opt, model, unit());
  adjust(opt, 5);
  update(otherOpt, other, unit());
  t.deepEqual([await other.a.item(), opt.step], [-1, 1]);
});

test('updated compiles once as a pure function, and can be differentiated', async (t) => {
  let model = pair();
  let opt = setup(momentum({ lr: 1, rho: 0.5 }), model);
  const step = await trace((o, m) => updated(o, m, unit())).compile();
  for (let i = 0; i < 3; i++) [opt, model] = await step(opt, model);
  t.deepEqual([await model.a.item(), step.stats.traces], [-4.25, 1]);

  const inner = setup(descent(0.25), ones([1]));
  const afterOneStep = (w) => updated(inner, w, grad((v) => v.square().sum())(w))[1].sum();
  t.is(await grad(afterOneStep)(tensor([3])).item(), 0.5);
});

test('a wrong call shows the right one, and changes nothing', async (t) => {
  const model = new Dense(2, 1);
  const opt = setup(adam(), model);
  const both = valueAndGrad((m) => m.forward(ones([1, 2])).sum())(model);
  const [, grads] = both;
  const right = /update\(opt, model, grads\)/;
  t.throws(() => setup(model, adam()), { message: /rule comes first.*setup\(rule, model\)/ });
  t.throws(() => setup(adam(), {}), { message: /no weights/ });
  t.throws(() => update(adam(), model, grads), { message: /const opt = setup\(rule, model\)/ });
  t.throws(() => update(model, opt, grads), { message: right });
  t.throws(() => update(opt, grads, model), { message: right });
  t.throws(() => update(opt, model, both), { message: right });
  t.throws(() => update(opt, model), { message: right });
  t.throws(() => update(opt, model, model), { message: /the weight itself/ });
  t.throws(() => update(opt, model, { bias: [1] }), { message: /neither a tensor nor null/ });
  t.throws(() => update(opt, model, { bias: ones([2]) }), { message: /"bias" is f32\[1\]/ });
  t.throws(() => update(opt, new Dense(2, 1), grads), { message: /another model/ });
  t.throws(() => update(opt, new Dense(3, 1), grads), { message: /another model.*f32\[1,3\]/ });
  t.deepEqual([await model.bias.array(), opt.step], [[0], 0]);
});
