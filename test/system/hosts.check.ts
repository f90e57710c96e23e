import test from 'ava';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { buildSync, transformSync } from 'esbuild';
import { emptyProject, packed, userEnvironment as env } from './packed.ts';
import { codeBlocks, run } from './pages.ts';
import { tool } from './tools.ts';

const root = emptyProject();
await run('npm', ['install', '--prefer-offline', '--no-audit', await packed()], { cwd: root, env });

const [imports, body] = codeBlocks('README.md')[0].split(/\n\n(.*)/s);
// Profiles, passes and serializing are loaded on demand, which a loader could do to a second copy.
const source = `${imports}
import { loadCheckpoint, saveCheckpoint } from 'tracefuse/formats';
import { loadProgram } from 'tracefuse/runtime';
import { spec } from 'tracefuse';

async function main() {
${body}
  await saveCheckpoint('run.ckpt', { model, opt, epoch: 100 });
  const copy = new Chain(new Dense(1, 32, { activation: tanh }), new Dense(32, 1));
  const { epoch } = await loadCheckpoint('run.ckpt', { model: copy, opt: setup(adam(), copy) });
  const predict = await trace(copy, spec([1024, 1])).compile({ passes: [(graph) => graph] });
  const same = await (await predict(inputs)).sub(model.forward(inputs)).abs().max().item() < 1e-5;
  await predict.profile(inputs);
  await loadProgram(await predict.serialize());
  console.log('resumed', String(epoch), String(same), 'on', predict.device.kind);
}
void main();
`;

const javascript = (format) => transformSync(source, { loader: 'ts', format }).code;

function bundle(format) {
  const stdin = { contents: source, loader: 'ts', resolveDir: root };
  const settings = { bundle: true, platform: 'node', write: false, logLevel: 'silent' };
  return buildSync({ stdin, format, ...settings }).outputFiles[0].text;
}

const forms = {
  'as ESM': ['main.mjs', javascript('esm')],
  'through require': ['main.cjs', javascript('cjs')],
  'as TypeScript in a CommonJS project': ['main.ts', source],
  'bundled as ESM': ['bundle.mjs', bundle('esm')],
  'bundled as CommonJS': ['bundle.cjs', bundle('cjs')],
};

const tsx = resolve('node_modules/tsx/dist/cli.mjs');
const underNode = (node) => (file) => [node, ...(file.endsWith('.ts') ? [tsx] : []), file];
const hosts = {
  [`Node ${parseInt(process.versions.node)}`]: [underNode(process.execPath), 'native'],
  'the newest Node': [underNode(tool('nodejs', 'node')), 'native'],
  Deno: [(file) => [tool('deno'), 'run', '--allow-all', '--no-lock', file], 'native'],
  Bun: [(file) => [tool('bun'), '--no-install', file], 'wasm'],
};

function project(name, file, code) {
  const cwd = join(root, name.replaceAll(' ', '-'));
  mkdirSync(cwd);
  writeFileSync(join(cwd, 'package.json'), '{}');
  writeFileSync(join(cwd, file), code);
  return { cwd, env: { ...env, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' } };
}

for (const [host, [commandFor, device]] of Object.entries(hosts)) {
  for (const [form, [file, code]] of Object.entries(forms)) {
    test.serial(`the README's program and a checkpoint work on ${host}, ${form}`, async (t) => {
      const [command, ...args] = commandFor(file);
      const output = await run(command, args, project(`${host} ${form}`, file, code));
      t.true(Number(/^error (.*)/.exec(output)?.[1]) < 0.05, output);
      t.regex(output, new RegExp(`resumed 100 true on ${device}`));
    });
  }
}

test.serial('Workers share WebGPU, and end cleanly', async (t) => {
  const code = `
    import { isMainThread, Worker } from 'node:worker_threads';
    import { tensor, trace } from 'tracefuse';
    if (isMainThread) for (const _ of [0, 1]) new Worker(new URL(import.meta.url));
    else {
      const sum = await trace((x) => x.sum()).compile({ device: 'webgpu' });
      console.log(String(await (await sum(tensor([1, 2]))).item()));
    }`;
  const options = project('workers', 'main.mjs', code);
  // Left to chance, one run in three would crash.
  for (let i = 0; i < 12; i++) t.is(await run(process.execPath, ['main.mjs'], options), '3\n3\n');
});

test.serial('with little address space, an op runs or names the way out', async (t) => {
  const code = `
    import { tensor } from 'tracefuse';
    try { console.log(String(await tensor([1, 2]).sum().item())); }
    catch (error) { console.log(error.message); }`;
  const options = project('limited', 'main.mjs', code);
  const limited = (flags) =>
    run('bash', ['-c', `ulimit -v 8388608 && "$0" ${flags} main.mjs`, process.execPath], options);
  t.regex(await limited(''), /^3$|--disable-wasm-trap-handler/m);
  t.is(await limited('--disable-wasm-trap-handler'), '3\n');
});

test.serial('a second copy of the package is named', async (t) => {
  const code = `
    import { stateDict } from 'tracefuse/nn';
    import { Dense } from './other.mjs';
    try { stateDict(new Dense(2, 2)); } catch (error) { console.log(error.message); }`;
  const options = project('twice', 'main.mjs', code);
  const stdin = { contents: "export { Dense } from 'tracefuse/nn';", resolveDir: root };
  buildSync({ stdin, bundle: true, format: 'esm', outfile: join(options.cwd, 'other.mjs') });
  t.regex(await run(process.execPath, ['main.mjs'], options), /cop(y|ies) of tracefuse/);
});
