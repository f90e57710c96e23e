import test from 'ava';
import { execFile } from 'node:child_process';
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { generator } from '../../models/index.ts';
import { gpuDevice, toGpuDevice } from '../../tracer/index.ts';
import { all, expected, fixture, prompt } from '../models/support.ts';

process.env.TRACEFUSE_WEBGPU_DRIVER = 'llvmpipe';

test('generation gives a GPU eight steps before it hears of any', async (t) => {
  const device = await gpuDevice({ software: true });
  const generate = await generator(fixture('gpt2'), { device });
  const tokens = generate(prompt, { maxTokens: 20, temperature: 0 })[Symbol.asyncIterator]();
  const first = (await tokens.next()).value;

  let [reads, open] = [0, undefined];
  const gate = new Promise((resolve) => (open = resolve));
  const gpu = toGpuDevice(device);
  const create = gpu.createBuffer.bind(gpu);
  const held = (buffer) => {
    const map = buffer.mapAsync.bind(buffer);
    const value = (mode) => {
      if (++reads === 8) open();
      return map(mode).then(() => gate);
    };
    return Object.defineProperty(buffer, 'mapAsync', { value });
  };
  Object.defineProperty(gpu, 'createBuffer', { value: (description) => held(create(description)) });
  t.deepEqual([first, ...(await all(tokens))], expected.gpt2.greedy);
});

test("'auto' takes the CPU, with one warning, if a GPU fails its trial", async (t) => {
  const cache = mkdtempSync(join(process.env.CHECKS_SCRATCH, 'trial-'));
  const { stdout, stderr } = await promisify(execFile)(
    process.execPath,
    ['--import=tsx', 'test/system/faulty-gpu.ts'],
    { env: { ...process.env, TRACEFUSE_CACHE: cache, TRACEFUSE_DEVICE: undefined } },
  );
  t.regex(stdout, /^(native|wasm) 5\n\1 15\n$/);
  t.is(stderr.match(/using the CPU\. The GPU \(Faulty\) failed .*: it gets .* wrong/g)?.length, 1);
});

test('tracefuse bench checks each workload, and prints a table that lines up', async (t) => {
  const command = ['--import=tsx', 'cli/main.ts', 'bench', '--device', 'wasm'];
  const { stdout } = await promisify(execFile)(process.execPath, command);
  const rows = stdout.split('\n').filter((line) => line.startsWith('|'));
  t.deepEqual(
    rows.map(({ length }) => length),
    Array(7).fill(rows[0].length),
  );
  t.regex(stdout, /^1\. wasm: .*Every result agrees/ms);
});
