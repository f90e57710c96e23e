import test from 'ava';
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { readNpz } from '../../formats/index.ts';
import { attention, rotary } from '../../nn/index.ts';
import { arange, trace, vjp } from '../../tracer/index.ts';
import { run } from './pages.ts';
import { tool } from './tools.ts';

const file = join(mkdtempSync(join(process.env.CHECKS_SCRATCH, 'attention-')), 'recorded.npz');
await run(tool('pytorch', 'python'), ['test/system/attention.py', file]);
const recorded = await readNpz(file);
const { q, k, v, cotangent, bias, kept, floats, rounded } = recorded;
const offset = k.shape[2] - q.shape[2];

const rotated = (x) => rotary(x, arange(x.shape[2], 'i32'));
const cases = {
  grouped: (q, k, v) => attention(q, k, v),
  causal: (q, k, v) => attention(q, k, v, { causal: true }),
  biased: (q, k, v) => attention(q, k, v, { mask: bias, scale: 0.3 }),
  padded: (q, k, v) => attention(q, k, v, { causal: true, offset, keyMask: kept }),
  windowed: (q, k, v) => attention(q, k, v, { causal: true, offset, window: 40 }),
  rotated: (q, k, v) => attention(rotated(q), rotated(k), v),
};

for (const device of ['native', 'wasm', 'webgpu']) {
  for (const [name, attend] of Object.entries(cases)) {
    test.serial(`${name} attention and its gradients are PyTorch's, on ${device}`, async (t) => {
      const compiled = await trace((operands) => {
        const [result, pullback] = vjp((each) => attend(...each), operands);
        return [result, ...pullback(cotangent)];
      }).compile({ device });
      for (const [i, found] of (await compiled([q, k, v])).entries()) {
        const wanted = recorded[`${name}${i}`];
        const error = await found.sub(wanted).abs().max().div(wanted.abs().max()).item();
        t.true(error < 2e-5, `result ${i} is off by ${error}`);
      }
    });
  }

  test.serial(`bf16 rounds as in PyTorch, on ${device}`, async (t) => {
    const round = await trace((x) => x.cast('bf16')).compile({ device });
    const [found, wanted] = await Promise.all([(await round(floats)).data(), rounded.data()]);
    t.is(
      found.findIndex((x, i) => !Object.is(x, wanted[i])),
      -1,
    );
  });
}
