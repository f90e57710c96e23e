import test from 'ava';
import * as math from '../../math/index.ts';
import { compact, debugMode } from '../../nn/index.ts';
import {
  diag,
  eye,
  grad,
  jvp,
  linspace,
  ones,
  randn,
  seed,
  spec,
  stack,
  tensor,
  trace,
  vmap,
  zeros,
} from '../../tracer/index.ts';
import { assertClose } from '../support/devices.ts';
import { cases, summary, turned } from './cases.ts';

// The system checks compare with PyTorch on every backend, at more sizes.
process.env.TRACEFUSE_DEVICE ??= 'wasm';
seed(0);

for (const [name, f] of Object.entries(cases)) {
  test.serial(
    `${name}: first and second derivatives, under vmap, agree with differences`,
    async (t) => {
      const [a, b, da, db] = [3, 3, 3, 3].map((columns) => randn([2, 3, columns], 'f64'));
      const loss = ([x, y]) => summary(vmap(f)(x, y));
      const slope = (at) =>
        grad(loss)(at)
          .map((g, i) => g.mul([da, db][i]).sum())
          .reduce((x, y) => x.add(y));
      const program = await trace((at) =>
        stack([loss(at), slope(at), jvp(loss, at, [da, db])[1], jvp(slope, at, [da, db])[1]]),
      ).compile({ device: 'reference' });
      const [before, here, after] = await Promise.all(
        [-1e-6, 0, 1e-6].map(async (h) => program([a.add(da.mul(h)), b.add(db.mul(h))])),
      );
      await assertClose(t, here.slice([1, 4]), after.sub(before).div(2e-6).take([0, 0, 1]), 1e-5);
    },
  );
}

test.serial('a fifth derivative of a solve is right', async (t) => {
  const f = [1, 2, 3, 4, 5].reduce(
    (each) => grad(each),
    (x) => math.solve(x.reshape([1, 1]), ones([1])).sum(),
  );
  await assertClose(t, f(tensor(2)), -120 / 2 ** 6);
});

const [left, right] = [0, 1].map(() => math.qr(randn([67, 67]))[0]);
const withValues = (values, other = right) => left.mul(values).matmul(turned(other));
const assertSmall = async (t, residual, bound = 5e-6) =>
  assertClose(t, residual.abs().max(), 0, bound);

test.serial('past one block, ill-conditioned systems leave small residuals', async (t) => {
  const values = tensor(10).pow(linspace(0, -5, 67));
  const [a, definite, b] = [withValues(values), withValues(values, left), randn([67, 2])];
  for (const x of [math.solve(a, b), math.lstsq(a, b, { rcond: 0 })])
    await assertSmall(t, a.matmul(x).sub(b).div(x.abs().max()));
  const l = math.cholesky(definite);
  await assertSmall(t, l.matmul(turned(l)).sub(definite));
});

test.serial('repeated and zero values still give orthonormal vectors', async (t) => {
  const values = linspace(3.9, 0, 67).floor();
  for (const a of [withValues(values, left).div(3), ones([67, 67]).div(67), zeros([67, 67])]) {
    const [[w, v], [u, s, vT], [q, r]] = [math.eigh(a), math.svd(a), math.qr(a)];
    for (const product of [v.mul(w).matmul(turned(v)), u.mul(s).matmul(vT), q.matmul(r)])
      await assertSmall(t, product.sub(a));
    for (const basis of [v, u, vT, q])
      await assertSmall(t, basis.matmul(turned(basis)).sub(eye(67)));
  }
  await assertClose(t, grad((a) => math.eigh(a)[0].sum())(eye(3)), eye(3));
});

test.serial("signs, orders and the shortest solution are NumPy's", async (t) => {
  const a = tensor([
    [3, 0],
    [4, 5],
  ]);
  await assertClose(t, math.qr(a)[1], [
    [-5, -4],
    [0, 3],
  ]);
  await assertClose(t, math.svd(a.mul(1e30))[1].div(1e30), [Math.sqrt(45), Math.sqrt(5)]);
  await assertClose(t, math.eigh(a)[0], [4 - Math.sqrt(17), 4 + Math.sqrt(17)]);
  await assertClose(t, math.det(a.flip(0)), -15);
  await assertClose(t, math.lstsq(ones([3, 2]), tensor([1, 2, 3])), [1, 1]);
  await assertClose(t, math.norm(tensor([3e30, 4e30])).div(1e30), 5);
  await assertClose(t, grad(math.norm)(zeros([2])), [0, 0]);
});

test.serial(
  'a singular or indefinite matrix gives NaN throughout, and spares the rest of its batch',
  async (t) => {
    const singular = tensor([
      [1, 2, 3],
      [4, 5, 6],
      [7, 8, 9],
    ]);
    const scaled = diag(tensor([1e-20, 1, 1e20]));
    for (const [f, bad] of [
      [math.inv, singular],
      [math.inv, zeros([3, 3])],
      [(a) => math.solve(a, ones([3])), singular.div(10)],
      [(a) => math.solveTriangular(a, ones([3])), diag(tensor([1, 0, 1]))],
      [math.cholesky, diag(tensor([1, 1, -1]))],
      [math.cholesky, ones([3, 3])],
      [(a) => math.svd(a)[1], singular.div(0)],
      [(a) => math.eigh(a)[0], singular.mul(NaN)],
    ]) {
      const flags = f(stack([bad, scaled]))
        .isNaN()
        .reshape([2, -1]);
      t.deepEqual(
        [await flags.slice(0).all().item(), await flags.slice(1).any().item()],
        [1, 0],
        String(f),
      );
    }
    await assertClose(t, stack(math.slogdet(zeros([2, 2]))), [0, -Infinity]);
    for (const [op, f] of Object.entries({
      cholesky: math.cholesky,
      solve: (a) => math.solve(a, ones([3])),
    })) {
      const model = debugMode(compact({}, (_, a) => f(a)));
      await assertClose(
        t,
        grad((a) => model.forward(a).sum())(eye(3))
          .isFinite()
          .all(),
        true,
      );
      await t.throwsAsync(async () => model.forward(singular).data(), {
        name: 'NonFiniteError',
        message: new RegExp(`at ${op},`),
      });
    }
  },
);

test.serial('empty matrices give empty results, and misfits are refused', (t) => {
  const none = zeros([2, 0, 0]);
  t.deepEqual(
    [
      math.cholesky(none),
      math.inv(none),
      math.det(none),
      ...math.eigh(none),
      ...math.qr(zeros([3, 0])),
      ...math.svd(zeros([0, 3])),
    ].map(({ shape }) => String(shape)),
    ['2,0,0', '2,0,0', '2', '2,0', '2,0,0', '3,0', '0,0', '0,0', '0', '0,3'],
  );
  t.throws(() => math.inv(zeros([2, 3])), { message: /inv: takes square matrices.*f32\[2,3\]/ });
  t.throws(() => math.solve(zeros([5, 2, 2]), zeros([5, 2])), { message: /unsqueeze/ });
  t.throws(() => math.norm(eye(2), { ord: 3 }), { message: /matrices have no ord 3/ });
});

test.serial(
  'one program solves at any size, and a larger matrix takes no more kernels',
  async (t) => {
    const f = (a, b) => math.solve(a, math.cholesky(a.matmul(turned(a))).matmul(b));
    const named = await trace(f, spec(['n', 'n']), spec(['n'])).compile();
    for (const n of [1, 67]) {
      const [a, b] = [randn([n, n]).add(eye(n).mul(n)), randn([n])];
      await assertClose(t, await named(a, b), f(a, b), 1e-4);
    }
    const kernelsAt = async (n) =>
      (await trace(f, spec([n, n]), spec([n])).compile()).stats.kernels;
    t.true((await kernelsAt(1000)) <= (await kernelsAt(150)) + 4);
  },
);
