import { execFile } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { readNpy, writeNpy } from '../../formats/index.ts';
import { exportOnnx } from '../../onnx/index.ts';
import { Chain, Dense, relu } from '../../nn/index.ts';
import { randn, seed, spec, trace } from '../../tracer/index.ts';
import { assertClose } from '../support/devices.ts';

const folder = mkdtempSync(join(tmpdir(), 'tracefuse-cli-'));
const at = (name) => join(folder, name);

const cli = (...args) =>
  new Promise((resolve) =>
    execFile(
      process.execPath,
      [...process.execArgv, 'cli/main.ts', ...args],
      (error, stdout, stderr) => resolve({ code: error?.code ?? 0, stdout, stderr }),
    ),
  );

seed(0);
const model = new Chain(new Dense(4, 8, { activation: relu }), new Dense(8, 3));
const x = randn([5, 4]);
const options = { dynamicBatch: true, inputNames: ['x\u001b[2J'] };
writeFileSync(at('model.onnx'), await exportOnnx(trace(model, spec([1, 4])), options));
await writeNpy(at('x.npy'), x);

test.after.always(() => rmSync(folder, { recursive: true }));

test.serial('inspect describes a model, and its names stay text', async (t) => {
  const { code, stdout } = await cli('inspect', at('model.onnx'));
  t.is(code, 0);
  t.regex(stdout, /67 parameters.*x\\u\{1b\}\[2J +f32\[batch,4\].*Gemm +2/s);
});

test.serial('a compiled model runs, and refuses an input of another shape', async (t) => {
  const flags = ['--device', 'wasm', '--dim', 'batch=5', '--html', at('page.html')];
  t.is((await cli('compile', at('model.onnx'), '-o', at('model.tfp'), ...flags)).code, 0);
  t.regex(readFileSync(at('page.html'), 'utf8'), /Memory plan/);
  t.is((await cli('run', at('model.tfp'), '--input', at('x.npy'), '-o', at('y.npy'))).code, 0);
  await assertClose(t, await readNpy(at('y.npy')), model.forward(x));

  const refused = await cli('run', at('model.tfp'), '--input', at('y.npy'));
  t.is(refused.code, 1);
  t.regex(refused.stderr, /must be f32\[5,4\], not f32\[5,3\]/);
});

test.serial('without --dim, a compiled model keeps its axes', async (t) => {
  t.is((await cli('compile', at('model.onnx'), '-o', at('any.tfp'), '--device', 'wasm')).code, 0);
  t.is((await cli('run', at('any.tfp'), '--input', at('x.npy'), '-o', at('any.npy'))).code, 0);
  await assertClose(t, await readNpy(at('any.npy')), model.forward(x));
});

test.serial('exit codes tell success, failure and misuse apart', async (t) => {
  const [help, misuse, failure] = await Promise.all([
    cli('compile', '--help'),
    cli('compile', at('model.onnx')),
    cli('compile', at('x.npy'), '-o', at('never.tfp')),
  ]);
  t.deepEqual([help.code, misuse.code, failure.code], [0, 2, 1]);
  t.regex(help.stdout, /--dim NAME=N/);
  t.regex(misuse.stderr, /-o FILE is missing/);
  t.false(existsSync(at('never.tfp')));
});
