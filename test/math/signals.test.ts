import test from 'ava';
import { fft, ifft, irfft, odeSolve, rfft, stft } from '../../math/index.ts';
import {
  arange,
  grad,
  jvp,
  ones,
  randn,
  searchSorted,
  seed,
  spec,
  stack,
  tensor,
  trace,
  vmap,
} from '../../tracer/index.ts';
import { minimize } from '../../train/index.ts';
import { assertClose } from '../support/devices.ts';

process.env.TRACEFUSE_DEVICE ??= 'wasm';
seed(0);

for (const n of [1, 2, 65, 257, 514]) {
  test.serial(`transforms of length ${n} follow the definition, and invert`, async (t) => {
    const [re, im] = [0, 1].map(() => randn([2, n], 'f64'));
    const angles = arange(n, 'f64')
      .unsqueeze(1)
      .mul(arange(n, 'f64'))
      .mod(n)
      .mul((-2 * Math.PI) / n);
    const errors = await trace(() => {
      const [cos, sin] = [angles.cos(), angles.sin()];
      const half = stack([re.matmul(cos), re.matmul(sin)]).slice(null, null, [0, (n >> 1) + 1]);
      return [
        stack(fft([re, im])).sub(
          stack([re.matmul(cos).sub(im.matmul(sin)), re.matmul(sin).add(im.matmul(cos))]),
        ),
        stack(ifft(fft([re, im]))).sub(stack([re, im])),
        stack(rfft(re)).sub(half),
        irfft(rfft(re), n).sub(re),
      ].map((error) => error.abs().max());
    }).compile();
    await assertClose(t, stack(await errors()), [0, 0, 0, 0], 1e-11);
  });
}

test.serial('stft takes whole frames of a signal of any length', async (t) => {
  const spectra = await trace((x) => stack(stft(x, { size: 8, hop: 3 })), spec(['time'])).compile();
  const x = randn([21]);
  const hann = arange(8)
    .mul(Math.PI / 8)
    .sin()
    .square();
  await assertClose(
    t,
    await spectra(x),
    stack(rfft(stack([0, 3, 6, 9, 12].map((at) => x.slice([at, at + 8]))).mul(hann))),
  );
  await t.throwsAsync(spectra(randn([7])), { message: /at least 8 samples/ });
});

const swing = (rate, options, times = [0, 1, 1, 4, -2]) =>
  odeSolve(
    (_, { x, v }) => ({ x: v, v: x.mul(rate.square()).neg() }),
    { x: ones([], 'f64'), v: rate.mul(0) },
    times,
    options,
  ).x;

for (const options of [
  { rtol: 1e-9, atol: 1e-10 },
  { method: 'rk4', steps: 600 },
]) {
  test.serial(
    `odeSolve with ${JSON.stringify(options)} follows a spring both ways, with derivatives`,
    async (t) => {
      const [rate, times] = [tensor(1.5, 'f64'), tensor([0, 1, 1, 4, -2], 'f64')];
      const [phase, total] = [times.mul(1.5), (r) => swing(r, options).sum()];
      await assertClose(t, swing(rate, options), phase.cos(), 1e-7);
      const slope = phase.sin().mul(times).sum().neg();
      await assertClose(
        t,
        stack([grad(total)(rate), jvp(total, rate, 1)[1]]),
        stack([slope, slope]),
        1e-6,
      );
      await assertClose(
        t,
        grad(grad(total))(rate),
        phase.cos().mul(times.square()).sum().neg(),
        1e-6,
      );
    },
  );
}

test.serial(
  'odeSolve takes its own steps for each member of a vmap, and says when it runs out',
  async (t) => {
    const grow = (y0, end) => odeSolve((time, y) => y.square().mul(time), y0, [0, end]).slice(1);
    const starts = tensor([0, 0.5, 1.9]);
    await assertClose(t, vmap((y0) => grow(y0, 1))(starts), [0, 2 / 3, 38], 1e-3);
    await assertClose(t, vmap(grad((y0) => grow(y0, 1)))(starts), [1, 16 / 9, 400], 2e-3);
    await t.throwsAsync(async () => grow(tensor(1), 2).data(), {
      message: /ran out of steps.*maxSteps/,
    });
    t.throws(() => odeSolve((_, y) => y.sum(), starts, [0, 1]), { message: /shaped like y/ });
  },
);

const rosenbrock = ({ x, y }) => y.sub(x.square()).square().mul(100).add(x.sub(1).square()).sum();

for (const dtype of ['f32', 'f64']) {
  test.serial(`minimize finds the floor of Rosenbrock's valley in ${dtype}`, async (t) => {
    const start = { x: tensor([-1.2, 3], dtype), y: tensor([1, -4], dtype) };
    const { x, converged, iterations } = await minimize(rosenbrock, start, {
      tolerance: dtype === 'f32' ? 1e-3 : undefined,
    });
    t.true(converged && iterations < 200, `${iterations}`);
    await assertClose(t, stack([x.x, x.y]), ones([2, 2]), dtype === 'f32' ? 1e-2 : 1e-7);
    await assertClose(t, start.y, [1, -4]);
    t.false((await minimize(rosenbrock, start, { iterations: 3 })).converged);
  });
}

test.serial('minimize backs out of NaN, and ends where there is no least', async (t) => {
  await assertClose(
    t,
    (await minimize((x) => x.mul(100).sub(x.log()), tensor(0.5), { tolerance: 1e-3 })).x,
    0.01,
    1e-6,
  );
  t.false((await minimize((x) => x.neg(), tensor(0))).converged);
  await t.throwsAsync(
    minimize((x) => x.log(), tensor(-1)),
    { message: /NaN or infinite at x0/ },
  );
});

test.serial('searchSorted puts NaN last, and shifts move every bit out', async (t) => {
  const [sorted, values] = [tensor([1, 2, 2, Infinity, NaN]), tensor([0, 2, Infinity, NaN])];
  await assertClose(
    t,
    stack(['left', 'right'].map((side) => searchSorted(sorted, values, { side }))),
    [
      [0, 1, 3, 4],
      [0, 3, 4, 5],
    ],
  );
  const [x, counts] = [tensor(-5, 'i32'), tensor([0, 1, 31, 32, -1], 'i32')];
  await assertClose(
    t,
    stack([x.shiftRight(counts), x.shiftLeft(counts)]),
    [
      [-5, -3, -1, -1, -1],
      [-5, -10, -(2 ** 31), 0, 0],
    ],
    0,
  );
});
