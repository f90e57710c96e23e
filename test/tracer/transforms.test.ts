import test from 'ava';
import {
  arange,
  cond,
  customVjp,
  grad,
  hessian,
  jacobian,
  jvp,
  ones,
  remat,
  Rng,
  scan,
  spec,
  stack,
  stopGradient,
  tensor,
  trace,
  valueAndGrad,
  vjp,
  vmap,
  zeros,
  where,
} from '../../tracer/index.ts';
import {
  checkFinite,
  composite,
  emit,
  isDifferentiating,
  isMissingGradient,
  markState,
  setFrozen,
  withLayer,
} from '../../tracer/internal.ts';
import { assertClose, devices, prepareDevices } from '../support/devices.ts';

test.before(prepareDevices);

const cube = (x) => x.mul(x).mul(x).sum();
const tripled = customVjp(
  (x) => x.mul(2),
  (g) => g.mul(3),
);
const product = (xs) => scan((carry, x) => [carry.mul(x), carry], tensor(1), xs);
const branching = (x) =>
  cond(
    x.gt(1.5),
    () => x.square(),
    () => x.neg(),
  );
const convAttrs = { stride: [1], pad: [[0, 0]], dilation: [1], groups: 1 };
const conv = (x, w) =>
  emit('conv', [x.reshape([1, 1, -1]), w.reshape([1, 1, -1])], (b, v) =>
    b.op('conv', v, convAttrs),
  );

/** Each is given [1, 2, 3]. */
const cases = {
  'a third derivative': [(x) => grad(grad(grad((v) => v.pow(4))))(x.slice(1)), 48],
  'a closure is a constant': [(x) => grad((v) => v.mul(x).sum())(x), [1, 2, 3]],
  'nested derivatives keep apart': [
    (x) => grad((a) => a.mul(grad((b) => a.add(b))(a)))(x.slice(2)),
    1,
  ],
  stopGradient: [grad((x) => x.mul(stopGradient(x)).sum()), [1, 2, 3]],
  jvp: [(x) => jvp((v) => v.square(), x, ones([3]))[1], [2, 4, 6]],
  'jvp of grad': [(x) => jvp(grad(cube), x, tensor([1, 0, 1]))[1], [6, 0, 18]],
  jacobian: [
    jacobian((x) => x.slice([0, 2]).mul(x.slice(2))),
    [
      [3, 0, 1],
      [0, 3, 2],
    ],
  ],
  'jacobian of trees': [
    (x) => jacobian((p) => ({ y: p.a.mul(p.b).sum() }))({ a: x, b: x.neg() }).y.a,
    [-1, -2, -3],
  ],
  hessian: [
    hessian(cube),
    [
      [6, 0, 0],
      [0, 12, 0],
      [0, 0, 18],
    ],
  ],
  'per-sample gradients': [
    (x) =>
      vmap(
        grad((w, v) => w.mul(v).square()),
        { inAxes: [null, 0] },
      )(tensor(2), x),
    [4, 16, 36],
  ],
  'vmap of vmap': [
    (x) => vmap((a) => vmap((b) => a.sub(b))(x.slice([0, 2])))(x),
    [
      [0, -1],
      [1, 0],
      [2, 1],
    ],
  ],
  'vmap by axes of a tree': [
    (x) =>
      vmap(({ a, b }) => a.add(b), { inAxes: [{ a: -1, b: null }], outAxes: 1 })({
        a: stack([x, x]),
        b: tensor([0, 10]),
      }),
    [
      [1, 2, 3],
      [11, 12, 13],
    ],
  ],
  'a gradient penalty through a convolution': [
    (x) =>
      grad((w) =>
        grad((v) => conv(v, w).sum())(x)
          .square()
          .sum(),
      )(x.slice([0, 2])),
    [8, 10],
  ],
  scan: [(x) => product(x)[1], [1, 1, 2]],
  'scan in reverse': [(x) => scan((c, v) => [c.add(v), c], 0, x, { reverse: true })[1], [5, 3, 0]],
  'a carry that starts as one tensor twice': [
    (x) => {
      const z = zeros([]);
      return stack(scan(([a, b], v) => [[a.add(v), b.sub(v)], null], [z, z], x)[0]);
    },
    [6, -6],
  ],
  'grad of scan': [grad((x) => product(x)[0]), [6, 3, 2]],
  'hessian of scan': [
    hessian((x) => product(x)[0]),
    [
      [0, 3, 2],
      [3, 0, 1],
      [2, 1, 0],
    ],
  ],
  'vmap of scan': [(x) => vmap((row) => product(row)[0])(stack([x, x.add(1)])), [6, 24]],
  'vmap of grad of cond': [vmap(grad(branching)), [-1, 4, 6]],
  'grad of cond in scan': [
    grad((x) => scan((c, v) => [c.add(branching(v)), null], 0, x)[0]),
    [-1, 4, 6],
  ],
  remat: [(x) => grad((w) => remat((v) => cube(v.mul(w)))(x))(tensor(1)), 108],
  customVjp: [vmap(grad(tripled)), [3, 3, 3]],
  'customVjp with a pullback': [
    (x) => grad((v) => customVjp((a, b) => [a.mul(b), (g) => [g.mul(a), null]])(v, v).sum())(x),
    [1, 2, 3],
  ],
  'what customVjp closes over': [
    (x) =>
      grad((w) =>
        customVjp(
          (v) => v.mul(w),
          (g) => g,
        )(x).sum(),
      )(tensor(5)),
    6,
  ],
  composite: [grad((x) => composite('twice', {}, (v) => v.add(x))(x).sum()), [2, 2, 2]],
};

const runCases = (x) => Object.values(cases).map(([f]) => f(x));

async function checkCases(t, results) {
  for (const [i, [name, [, expected]]] of Object.entries(cases).entries()) {
    await assertClose(t, results[i], expected, 1e-5, name);
  }
}

test('transforms nest outside trace', (t) => checkCases(t, runCases(tensor([1, 2, 3]))));

/** Runs each transform on a function that counts its calls in a tensor from outside. */
function countUnderTransforms(counts, x) {
  const counting = (name) => (v) => {
    counts[name].assign(counts[name].add(1));
    return v.square().sum();
  };
  grad(grad(counting('grad')))(x.sum());
  const [, pullback] = vjp(counting('vjp'), x);
  jvp(counting('jvp'), x, x);
  hessian(counting('hessian'))(x);
  vmap(counting('vmap'))(x);
  return [
    pullback(1).add(pullback(2)),
    grad(remat(counting('remat')))(x),
    grad((v) => customVjp(counting('custom'), (g, [a]) => a.mul(g))(v))(x),
    grad((v) => scan((c, item) => [c.add(counting('scan')(item)), null], 0, v)[0])(x),
    grad((v) => cond(v.sum().gt(0), counting('taken'), counting('skipped'), v))(x),
  ];
}

const expectedCounts = {
  grad: 1,
  vjp: 1,
  jvp: 1,
  hessian: 1,
  vmap: 1,
  remat: 1,
  custom: 1,
  scan: 3,
  taken: 1,
  skipped: 0,
};

async function checkCounts(t, prepare) {
  const counts = Object.fromEntries(Object.keys(expectedCounts).map((name) => [name, zeros([])]));
  const run = await prepare((x) => countUnderTransforms(counts, x));
  await assertClose(t, stack(await run(tensor([1, 2, 3]))), [
    [6, 12, 18],
    [2, 4, 6],
    [1, 2, 3],
    [2, 4, 6],
    [2, 4, 6],
  ]);
  for (const [name, count] of Object.entries(expectedCounts))
    t.is(await counts[name].item(), count, name);
}

test('assigns happen exactly once outside trace', (t) => checkCounts(t, (f) => f));

for (const device of devices) {
  const compile = (f) => trace(f).compile({ device });

  test(`transforms nest on ${device}`, async (t) =>
    checkCases(t, await (await compile(runCases))(tensor([1, 2, 3]))));

  test(`assigns happen exactly once on ${device}`, (t) => checkCounts(t, compile));
}

class Model {
  weight = tensor([1, 2]);
  tied = this.weight;
  frozen = tensor(3);
  unused = tensor(1);
  steps = tensor(0, { dtype: 'i32' });
  mean = markState(tensor(0));

  forward() {
    this.mean.assign(this.weight.mean());
    return this.weight.mul(this.tied).mul(this.frozen).sum();
  }
}

test('a gradient mirrors its argument, and says which leaves have none', async (t) => {
  const model = new Model();
  setFrozen(model.frozen, true);
  const [value, grads] = valueAndGrad((m) => ({ inside: isDifferentiating(), loss: m.forward() }))(
    model,
  );
  t.true(value.inside && grads instanceof Model);
  t.is(grads.weight, grads.tied);
  await assertClose(t, grads.weight, [6, 12]);
  await assertClose(t, grads.frozen, 0);
  await assertClose(t, model.mean, 1.5);
  const missing = (tree) => Object.keys(tree).filter((key) => isMissingGradient(tree[key]));
  t.deepEqual(missing(grads), ['frozen', 'unused', 'steps', 'mean']);
  const compiled = await trace(grad((m) => m.forward())).compile({ device: 'wasm' });
  t.deepEqual(missing(await compiled(model)), missing(grads));
});

test('gradients of the built-up ops agree with finite differences', async (t) => {
  const f = (x) =>
    stack([
      x.logSumExp(1).sum(),
      x.variance(0, { ddof: 1 }).sum(),
      x.std(),
      x.sort(1).cumSum(1).square().mean(),
      x.topK(2)[0].prod(),
      x
        .pad(
          [
            [1, 0],
            [2, 2],
          ],
          { mode: 'reflect' },
        )
        .tril(1)
        .square()
        .sum(),
      x.tile([2, 1]).matmul(x.transpose()).tanh().sum(),
      x.scatterAdd([0, 0], x).abs().rsqrt().sum(),
    ]);
  const run = await trace((x, dx) => [
    jacobian(f)(x).mul(dx).sum([1, 2]),
    jvp(f, x, dx)[1],
    f(x.add(dx.mul(1e-6)))
      .sub(f(x.sub(dx.mul(1e-6))))
      .div(2e-6),
  ]).compile({ device: 'reference' });
  const rng = new Rng(1);
  const [reverse, forward, numeric] = await run(rng.randn([2, 3], 'f64'), rng.randn([2, 3], 'f64'));
  await assertClose(t, reverse, numeric, 1e-6);
  await assertClose(t, forward, numeric, 1e-6);
});

test("scan's graph does not grow with its length", (t) => {
  const size = (length) =>
    trace(
      grad((x) => product(x)[0]),
      spec([length]),
    ).graph.nodes.length;
  t.is(size(1000), size(10));
});

class Arrow {
  weight = tensor(1);
  forward = () => this.weight.square();
}

class Secretive {
  weight = tensor(1);
  #scale = 2;
  forward() {
    return this.weight.mul(this.#scale);
  }
}

test('a layer that cannot be copied gets an error, not a zero gradient', (t) => {
  const both = grad(([a, b]) => a.forward().add(b.forward()));
  t.throws(() => both([new Model(), new Arrow()]), { message: /'1.weight'.*arrow function/ });
  t.throws(() => both([new Model(), new Secretive()]), { message: /lacks #private members/ });
});

test('misuse of a transform is explained', (t) => {
  const x = tensor([1, 2]);
  const total = zeros([]);
  const model = new Model();
  const mistakes: [() => unknown, RegExp][] = [
    [() => grad((v) => v)(x), /must return a float scalar.*got f32\[2\]/],
    [() => grad((v) => v.sum())(arange(2, 'i32')), /no float tensor/],
    [() => grad((v) => v.sum().item())(x), /is being traced.*cond/],
    [() => grad(() => model.forward())(model), /reads 'weight' from the original model/],
    [() => vjp((v) => v, x)[1](ones([3])), /cotangent is f32\[3\], but must be f32\[2\]/],
    [() => vmap((a, b) => a.add(b))(x, ones([3])), /differ in length/],
    [() => vmap((v) => total.assign(v))(x), /assigns its own value/],
    [
      () => scan((c) => [x, c], total, x),
      /new carry is f32\[2\], where the first carry is f32\[\]/,
    ],
    [() => scan((c) => [{ n: c.n + 1 }, null], { n: 0 }, x), /plain JavaScript value/],
    [() => scan((c) => c, total, x), /must return \[carry, y\]/],
    [
      () =>
        cond(
          x.gt(0),
          () => x,
          () => x,
        ),
      /one bool, not bool\[2\]/,
    ],
    [
      () =>
        cond(
          total.gt(0),
          () => x,
          () => total,
        ),
      /ifFalse's result is f32\[\]/,
    ],
  ];
  for (const [mistake, message] of mistakes) t.throws(mistake, { message });
});

test('checkFinite names the op and the pass, passes masks, and keeps state', async (t) => {
  const calls = zeros([]);
  const root = (x) =>
    checkFinite(() => {
      calls.assign(calls.add(1));
      return withLayer('head', () => where(x.lt(9), x.sqrt(), -Infinity).mul(2).exp().sum());
    });
  const run = await trace(grad(root)).compile({ device: 'wasm' });
  await run(tensor([1, 16]));
  const failure = (x) => t.throwsAsync(run(tensor(x)), { name: 'NonFiniteError' });
  t.like(await failure([-1, 1]), { op: 'sqrt', pass: 'forward', layer: 'head' });
  t.like(await failure([0, 1]), { op: 'sqrt', pass: 'backward', layer: 'head' });
  t.is(await calls.item(), 1);
});

test.serial('one tensor in two places may have an axis or a tangent for each', async (t) => {
  const m = tensor([1, 2, 3, 4], { shape: [2, 2] });
  const difference = vmap(([a, b]) => a.sub(b), { inAxes: [[0, 1]] })([m, m]);
  await assertClose(t, difference.reshape([4]), [0, -1, 1, 0]);
  const shifted = vmap(({ a, b }) => a.add(b), { inAxes: { a: 0, b: null } })({ a: m, b: m });
  t.deepEqual(shifted.shape, [2, 2, 2]);
  const x = tensor(3);
  await assertClose(t, jvp(([a, b]) => a.mul(b), [x, x], [tensor(0), tensor(1)])[1], 3);
});
