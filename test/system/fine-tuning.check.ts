import test from 'ava';
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { readNpz } from '../../formats/index.ts';
import { mse, testMode } from '../../nn/index.ts';
import { importOnnx } from '../../onnx/index.ts';
import { momentum, setup, trainStep } from '../../train/index.ts';
import { run } from './pages.ts';
import { tool } from './tools.ts';

const folder = mkdtempSync(join(process.env.CHECKS_SCRATCH, 'fine-tuning-'));
await run(tool('pytorch', 'python'), ['test/system/fine-tuning.py', folder]);

for (const name of ['constants', 'fresh-norms', 'tied', 'tied-small', 'convolutions']) {
  for (const exporter of ['dynamo', 'torchscript']) {
    test.serial(`${name}, from ${exporter}, trains step by step as in PyTorch`, async (t) => {
      const model = testMode(await importOnnx(join(folder, `${name}.${exporter}.onnx`)));
      const { x, y, outputs } = await readNpz(join(folder, `${name}.npz`));
      const loss = (m, x, y) => {
        const output = m.output(x);
        return [mse(output, y), output];
      };
      const opt = setup(momentum({ lr: 0.05, rho: 0.9 }), model);
      const step = await trainStep(loss, model, opt, { device: 'wasm' });
      for (let i = 0; i < outputs.shape[0]; i++) {
        const [[, found], wanted] = [await step(x, y), outputs.slice(i)];
        const error = await found.sub(wanted).abs().max().div(wanted.abs().max()).item();
        t.true(error < 1e-4, `step ${i} is off by ${error}`);
      }
    });
  }
}
