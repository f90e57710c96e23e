import test from 'ava';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { codeBlocks, run } from './pages.ts';

const { name, version, exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entryPoints = Object.keys(exports)
  .filter((path) => !path.endsWith('.json'))
  .map((path) => name + path.slice(1));
const scratch = mkdtempSync(join(tmpdir(), 'tracefuse-package-'));
const tarball = join(scratch, `${name}-${version}.tgz`);

// A user's shell has none of the settings that `npm run` passes down.
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([key]) => !/^npm_(config_(local_prefix|allow_scripts)|package_|lifecycle_)/.test(key),
  ),
);

test.before(() => run('npm', ['pack', '--pack-destination', scratch]));
test.after.always(() => rmSync(scratch, { recursive: true }));

test.serial('the package holds the built library and nothing else', async (t) => {
  const files = (await run('tar', ['tzf', tarball])).trim().split('\n');
  const others = files.filter((file) => !/^package\/dist\/.*\.(js|d\.ts)$/.test(file));
  t.deepEqual(others.sort(), ['package/LICENSE', 'package/README.md', 'package/package.json']);
});

test.serial('publint and are-the-types-wrong find nothing', async (t) => {
  await t.notThrowsAsync(run('npx', ['publint', '--strict', tarball]));
  await t.notThrowsAsync(run('npx', ['attw', '--profile', 'esm-only', tarball]));
});

test.serial('the lock files name no registry', (t) => {
  for (const file of ['package-lock.json', 'bench/package-lock.json']) {
    t.notRegex(readFileSync(file, 'utf8'), /"resolved"/, file);
  }
});

const sources = { 'npm pack': tarball, 'a git URL': `git+${pathToFileURL('.')}` };

for (const [origin, source] of Object.entries(sources)) {
  for (const optional of [true, false]) {
    test.serial(
      `installed from ${origin} ${optional ? 'with' : 'without'} optional dependencies, it runs the README's program`,
      async (t) => {
        const cwd = mkdtempSync(join(scratch, 'user-'));
        const inFolder = (command, ...args) =>
          run(command, args, { cwd, env: { ...env, ONNXRUNTIME_NODE_INSTALL: 'skip' } });
        const evaluate = (code) => inFolder(process.execPath, '--input-type=module', '-e', code);
        writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
        const flags = [
          '--prefer-offline',
          '--no-audit',
          `--${optional ? 'include' : 'omit'}=optional`,
        ];
        await inFolder('npm', 'install', ...flags, source, '@types/node@20');
        t.is(existsSync(join(cwd, 'node_modules/koffi')), optional);

        writeFileSync(join(cwd, 'first.ts'), codeBlocks('README.md')[0]);
        writeFileSync(
          join(cwd, 'all.ts'),
          entryPoints
            .map((entry, index) => `export * as entry${index} from '${entry}';`)
            .join('\n'),
        );
        await inFolder(
          resolve('node_modules/.bin/tsc'),
          '--strict',
          '--module',
          'nodenext',
          '--types',
          'node',
          'first.ts',
          'all.ts',
        );
        await inFolder(process.execPath, 'all.js');
        await inFolder(process.execPath, 'first.js');

        const useNative = "await (await import('tracefuse')).cpuDevice({ backend: 'native' })";
        const useWebGpu = "await (await import('tracefuse')).gpuDevice({ force: true })";
        if (optional) {
          await t.notThrowsAsync(evaluate(useNative));
        } else {
          await t.throwsAsync(evaluate(useNative), { message: /npm install koffi/ });
          await t.throwsAsync(evaluate(useWebGpu), { message: /npm install webgpu/ });
        }
      },
    );
  }
}
