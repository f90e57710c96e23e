import test from 'ava';
import { join } from 'node:path';
import { run } from './pages.ts';

test("a PyTorch state dict loads into our layers, which then give PyTorch's output", async (t) => {
  const folder = join(process.env.CHECKS_SCRATCH, 'pytorch-weights');
  await run('/usr/bin/python3', ['examples/pytorch-weights/save.py', folder]);
  const script = 'examples/pytorch-weights/load.ts';
  const output = await run(process.execPath, ['--import=tsx', script, folder]);
  t.regex(output, /Loaded 30 tensors/);
  t.true(Number(/at most (.*)/.exec(output)[1]) < 2e-5, output);
});
