import test from 'ava';
import { full, ones, tensor, trace, zeros, zerosLike } from 'tracefuse';
import * as rules from 'tracefuse/train';
import { assertClose, devices, prepareDevices } from '../support/devices.ts';
import { accumulated, formulas } from './formulas.ts';

const { accumGrad, adam, clipGlobalNorm, clipNorm, descent, mixedPrecision } = rules;
const { optimiserChain, setup, update } = rules;

await prepareDevices();

const cases = [
  ...Object.keys(formulas).map((name) => [name, rules[name](), formulas[name]]),
  ['centred rmsProp', rules.rmsProp({ centred: true }), () => formulas.rmsProp(true)],
  ['adamW with decay', rules.adamW({ decay: 0.5 }), () => formulas.adamW(0.5)],
  ['adam with no momentum', adam({ betas: [0, 0.9999] }), () => formulas.adam(0, 0.9999)],
  ['rAdam near 1', rules.rAdam({ betas: [0.9, 0.9999] }), () => formulas.rAdam(0.9999)],
  ['rAdam far from 1', rules.rAdam({ betas: [0.9, 0.7] }), () => formulas.rAdam(0.7)],
  ['accumGrad', optimiserChain(accumGrad(3), adam()), () => accumulated(3, formulas.adam())],
  [
    'nested accumGrad',
    optimiserChain(accumGrad(2), optimiserChain(accumGrad({ n: 2 }), adam())),
    () => accumulated(2, accumulated(2, formulas.adam())),
  ],
  [
    'chain',
    optimiserChain(rules.clipGrad(), rules.momentum()),
    (first = formulas.clipGrad(), second = formulas.momentum()) =>
      (g) =>
        second(first(g)),
  ],
];

const start = [0.002, -0.001, 0.003, -0.004];
const gradientsAt = (t) => [Math.sin(t * 1.3), 0.01 * t, 25 * Math.cos(t), t % 3 ? -0.5 : 0];

async function checkSteps(t, device, dtype, tolerance) {
  const weights = cases.map(() => tensor(start, { dtype }));
  const opts = cases.map(([, rule], i) => setup(rule, weights[i]));
  const expected = cases.map(([, , formula]) => start.map(() => formula()));
  const scales = cases.map(() => start.map(() => 1e-4));
  const step = await trace((g) => opts.forEach((opt, i) => update(opt, weights[i], g))).compile({
    device,
  });

  for (let time = 1; time <= 9; time++) {
    const gradient = tensor(gradientsAt(time), { dtype });
    const [g, before] = [await gradient.data(), await weights[0].data()];
    await step(gradient);
    for (const [i, [name]] of cases.entries()) {
      const after = await weights[i].data();
      const wrong = start.findIndex((_, j) => {
        const wanted = expected[i][j](g[j], time, before[j]);
        // A momentum may cancel, and leave the rounding of its larger past.
        scales[i][j] = Math.max(scales[i][j], Math.abs(wanted));
        return !(Math.abs(before[j] - after[j] - wanted) <= tolerance * scales[i][j]);
      });
      t.is(wrong, -1, `${name}, step ${time}: ${after}`);
      // Weights stay small, so that their rounding does not hide an error in the update.
      weights[i].assign(tensor(start, { dtype }));
    }
  }
}

for (const device of devices) {
  test(`every rule follows its formula step by step on ${device}`, (t) =>
    checkSteps(t, device, 'f32', 5e-6));
}

test('every rule follows its formula in f64', (t) => checkSteps(t, 'reference', 'f64', 1e-8));

async function updatesOf(rule, grads) {
  const model = grads.map((g) => zeros([g.length]));
  update(
    setup(rule, model),
    model,
    grads.map((g) => tensor(g)),
  );
  return model.map((weight) => weight.neg());
}

test('clipNorm scales each array, and clipGlobalNorm the tree', async (t) => {
  const grads = [
    [30, 40],
    [0, 0],
    [3, -4],
    [3e30, 4e30],
  ];
  const each = await updatesOf(clipNorm(), grads);
  for (const [i, want] of [
    [6, 8],
    [0, 0],
    [3, -4],
    [6, 8],
  ].entries())
    await assertClose(t, each[i], want);
  await assertClose(
    t,
    (await updatesOf(clipNorm({ omega: 1, p: 1 }), [[3, -1]]))[0],
    [0.75, -0.25],
  );
  await assertClose(
    t,
    (await updatesOf(clipNorm({ omega: 2, p: Infinity }), [[4, -1]]))[0],
    [2, -0.5],
  );

  const [a, b] = await updatesOf(clipGlobalNorm({ omega: 6.5 }), [
    [3, 4],
    [0, 12],
  ]);
  await assertClose(t, a, [1.5, 2]);
  await assertClose(t, b, [0, 6]);
});

test('mixedPrecision adds up updates that f16 alone would lose', async (t) => {
  const [plain, mixed] = [ones([2], 'f16'), ones([2], 'f16')];
  const opts = [setup(descent(1e-4), plain), setup(mixedPrecision(descent(1e-4)), mixed)];
  const step = await trace((g) =>
    [plain, mixed].forEach((w, i) => update(opts[i], w, g)),
  ).compile();
  for (let i = 0; i < 100; i++) await step(ones([2], 'f16'));
  t.deepEqual(await plain.array(), [1, 1]);
  await assertClose(t, mixed, [0.99, 0.99], 5e-4);

  mixed.assign(full([2], 5, 'f16'));
  await step(ones([2], 'f16'));
  t.deepEqual(await mixed.array(), [5, 5], 'an assigned weight wins over the f32 copy');
});

test('adam on f16 weights survives a zero gradient', async (t) => {
  const weight = ones([2], 'f16');
  update(setup(adam(0.5), weight), weight, tensor([0, 1e-4], { dtype: 'f16' }));
  await assertClose(t, weight, [1, 0.5], 1e-3);
});

test('adamW with a rate of 0 moves nothing', async (t) => {
  const weight = tensor([1, 2]);
  update(setup(rules.adamW({ lr: 0, decay: 0.1 }), weight), weight, tensor([3, 4]));
  t.deepEqual(await weight.array(), [1, 2]);
});

test("a user's rule is init and apply", async (t) => {
  const rule = {
    hyper: { lr: 1 },
    init(weight) {
      const zero = zerosLike(weight);
      return { last: zero, older: zero, weight };
    },
    apply: (state, weight, g, { lr, step }) => [
      { last: g, older: state.last, weight },
      state.older.add(state.weight).mul(lr).div(step),
    ],
  };
  const weight = tensor([8]);
  const opt = setup(optimiserChain(rule, descent(0.5)), weight);
  const step = await trace((g) => update(opt, weight, g)).compile();
  const seen = [];
  for (const g of [2, 0, 0]) {
    await step(tensor([g]));
    seen.push(await weight.item());
  }
  t.deepEqual(seen, [4, 2, 1]);
});

test('a faulty rule is refused, and changes nothing', async (t) => {
  const weight = tensor([1, 2]);
  const attempt = (init, apply) => () => update(setup({ init, apply }, weight), weight, ones([2]));
  t.throws(
    attempt(
      () => ({ t: 0 }),
      (s, _, g) => [{ t: s.t + 1 }, g],
    ),
    { message: /number state\.t/ },
  );
  t.throws(
    attempt(
      () => null,
      (_, __, g) => g,
    ),
    { message: /must return \[state, update\]/ },
  );
  t.throws(
    attempt(
      () => null,
      (s, _, g) => [s, g.sum()],
    ),
    { message: /its update is f32\[\]/ },
  );
  t.throws(
    attempt(
      () => zeros([]),
      (_, __, g) => [g, g],
    ),
    { message: /init made state f32\[\]/ },
  );
  t.deepEqual(await weight.array(), [1, 2]);
});

test('bad options are refused', (t) => {
  t.throws(() => adam({ learningRate: 1 }), {
    message: /no option "learningRate".*lr, betas, eps/,
  });
  t.throws(() => adam({ lr: '0.1' }), { message: /lr must be a number or a schedule/ });
  t.throws(() => adam({ lr: NaN }), { message: /got NaN/ });
  t.throws(() => adam({ lr: -1 }), { message: /negative/ });
  t.throws(() => adam({ betas: 0.9 }), { message: /a list of 2/ });
  t.throws(() => setup(adam({ betas: [0.9, 1] }), ones([1])), { message: /below 1/ });
  t.throws(() => accumGrad(0), { message: /whole number/ });
  t.throws(() => optimiserChain(adam), { message: /Call it first: adam\(/ });
});
