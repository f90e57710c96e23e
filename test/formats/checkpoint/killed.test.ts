import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { watch } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { zeros } from 'tracefuse';
import { loadCheckpoint } from 'tracefuse/formats';
import { descent, setup } from 'tracefuse/train';

const folder = await mkdtemp(join(tmpdir(), 'tracefuse-killed-'));
test.after.always(() => rm(folder, { recursive: true }));

function start(t, program, path) {
  const imports = `
    import { full, ones, zeros } from 'tracefuse';
    import { autosave, saveCheckpoint } from 'tracefuse/formats';
    import { descent, setup, train } from 'tracefuse/train';
    const path = process.argv[1];`;
  const child = spawn(process.execPath, [
    '--import=tsx',
    '--input-type=module',
    '-e',
    imports + program,
    path,
  ]);
  t.teardown(() => child.kill('SIGKILL'));
  return child;
}

test('a writer that is killed leaves a whole checkpoint', async (t) => {
  const path = join(folder, 'killed');
  const program = `
    for (let round = 1; ; round++) {
      await saveCheckpoint(path, { round, values: full([1 << 22], round) });
      console.log(round);
    }`;
  const child = start(t, program, path);
  await once(child.stdout, 'data');
  // The next file to be touched is a later save's, which is then under way.
  const watcher = watch(folder, (_, name) => name?.startsWith('killed') && child.kill('SIGKILL'));
  await once(child, 'close');
  watcher.close();
  const { round, values } = await loadCheckpoint(path);
  t.true((await values.data()).every((value) => value === round));
});

test('Ctrl-C finishes the step and saves, and a second ends the process', async (t) => {
  const path = join(folder, 'interrupted');
  const program = `
    const model = { w: zeros([]) };
    const callbacks = [autosave(path, { everyEpochs: 1e9 }), ({ step }) => step === 150 && console.log('running')];
    const data = Array(100).fill(ones([]));
    await train((m, x) => m.w.mul(x), model, data, setup(descent(1), model), { epochs: 1e6, callbacks });
    const again = { onStart: () => console.log(process.exitCode) };
    await train((m) => m.w, model, [[]], setup(descent(1), model), { epochs: Infinity, callbacks: again, progress: false });`;
  const child = start(t, program, path);
  let output = '';
  child.stderr.on('data', (text) => (output += text));
  await once(child.stdout, 'data');
  child.kill('SIGINT');
  t.regex(String(await once(child.stdout, 'data')), /130/);
  child.kill('SIGINT');
  t.deepEqual(await once(child, 'close'), [null, 'SIGINT']);

  const model = { w: zeros([]) };
  const opt = setup(descent(1), model);
  await loadCheckpoint(path, { model, opt });
  t.true(opt.step >= 150);
  t.is(await model.w.item(), -opt.step);
  t.regex(output, /^epoch 1\/1000000 {2}loss -49\.50 {2}\(.*s\)$/m);
  t.true(output.endsWith(`Interrupted after step ${opt.step}\n`));
  t.false(output.includes('\r') || output.includes('\x1b'), 'piped progress is plain lines');
});
