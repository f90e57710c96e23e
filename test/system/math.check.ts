import test from 'ava';
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { readNpz } from '../../formats/index.ts';
import { odeSolve, rfft, stft } from '../../math/index.ts';
import { arange, grad, stack, tensor, trace, vjp } from '../../tracer/index.ts';
import { cases, summary } from '../math/cases.ts';
import { run } from './pages.ts';
import { tool } from './tools.ts';

// 67 is a prime, and past a block of every algorithm.
const settings = [
  { device: 'native', dtype: 'f64', sizes: [67], tolerance: 1e-9 },
  { device: 'native', dtype: 'f32', sizes: [65], tolerance: 2e-3 },
  { device: 'wasm', dtype: 'f64', sizes: [1, 7], tolerance: 1e-9 },
  { device: 'wasm', dtype: 'f32', sizes: [67], tolerance: 2e-3 },
  { device: 'webgpu', dtype: 'f32', sizes: [7], tolerance: 2e-3 },
];
const file = join(mkdtempSync(join(process.env.CHECKS_SCRATCH, 'math-')), 'recorded.npz');
const sizes = new Set(settings.flatMap((each) => each.sizes.map(String)));
await run(tool('pytorch', 'python'), ['test/system/scientific.py', file, ...sizes]);
const recorded = await readNpz(file, { keepDtype: true });

/** The largest error of any result, over the largest element that it should have. */
async function errorOf(results, name) {
  const errors = [];
  for (const [i, result] of results.entries()) {
    const [found, wanted] = [await result.data(), await recorded[`${name}/${i}`].data()];
    const scale = wanted.reduce((most, x) => Math.max(most, Math.abs(x)), 1e-3);
    errors.push(wanted.reduce((most, x, at) => Math.max(most, Math.abs(x - found[at]) / scale), 0));
  }
  return Math.max(...errors);
}

const oscillator = (_, y) => {
  const [x, v] = [y.slice(0), y.slice(1)];
  return stack([v, x.square().neg().add(1).mul(v).mul(2).sub(x)]);
};

for (const { device, dtype, sizes, tolerance } of settings) {
  const check = (name, f, operands) =>
    test.serial(`${name} in ${dtype} on ${device}`, async (t) => {
      const program = await trace(f).compile({ device });
      const error = await errorOf(await program(...operands.map((x) => x.cast(dtype))), name);
      t.log(error.toExponential(1));
      t.true(error < tolerance);
    });

  for (const n of sizes) {
    for (const [name, f] of Object.entries(cases)) {
      const withGradient = (a, b) => {
        const [results, pullback] = vjp((x) => f(x, b), a);
        return [...results, pullback(grad(summary)(results))];
      };
      check(`${name}${n}`, withGradient, [recorded[`a${n}`], recorded[`b${n}`]]);
    }
  }
  check('prime', rfft, [recorded.signal]);
  check('stft', (x) => stft(x, { size: 400, hop: 160 }), [recorded.signal]);
  const rtol = dtype === 'f64' ? 1e-12 : 1e-5;
  check('oscillator', (y) => [odeSolve(oscillator, y, arange(11, dtype), { rtol, atol: rtol })], [
    tensor([2, 0]),
  ]);

  test.serial(`the gamma functions in ${dtype} on ${device}`, async (t) => {
    const program = await trace((x) => [
      x.lgamma(),
      x.digamma(),
      grad((y) => y.digamma().sum())(x),
    ]).compile({ device });
    for (const [i, result] of (await program(recorded.x.cast(dtype))).entries()) {
      const [found, wanted] = [await result.data(), await recorded[`gamma/${i}`].data()];
      const error = Math.max(
        ...wanted.map((x, at) => Math.abs(x - found[at]) / Math.max(1, Math.abs(x))),
      );
      t.log(error.toExponential(1));
      t.true(error < tolerance / 100);
    }
  });
}
