import test from 'ava';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import ts from 'typescript';
import { emptyProject, entryPoints, packed, userEnvironment as env } from './packed.ts';
import { codeBlocks, run } from './pages.ts';

const tarball = await packed();

test.serial('the package holds the built library and nothing else', async (t) => {
  const files = (await run('tar', ['tzf', tarball])).trim().split('\n');
  const others = files.filter((file) => !/^package\/dist\/.*\.(js|d\.ts)$/.test(file));
  t.deepEqual(others.sort(), ['package/LICENSE', 'package/README.md', 'package/package.json']);
});

test.serial('the declarations hold no internals', async (t) => {
  const text = await run('tar', ['xzOf', tarball, '--wildcards', '*.d.ts']);
  t.regex(text, /declare class Tensor\b/);
  t.notRegex(
    text,
    /@internal|(class|interface) (Cell|Storage|Engine|Backend|Trace|Settings|Mpi)\b/,
  );
});

test.serial('publint and are-the-types-wrong find nothing', async (t) => {
  await t.notThrowsAsync(run('node_modules/.bin/publint', ['--strict', tarball]));
  await t.notThrowsAsync(run('node_modules/.bin/attw', ['--profile', 'esm-only', tarball]));
});

test.serial('the lock files name no registry', (t) => {
  for (const file of ['package-lock.json', 'bench/package-lock.json']) {
    t.notRegex(readFileSync(file, 'utf8'), /"resolved"/, file);
  }
});

const inNode = { lib: ['es2022'], types: ['node'], typeRoots: [resolve('node_modules/@types')] };
const inBrowser = { lib: ['es2022', 'dom'], types: [], module: 'preserve' };

/** Strict, and with our declarations checked too, as they are without `skipLibCheck`. */
function typeErrors(folder, settings, file = 'first.ts') {
  const all = { strict: true, target: 'es2022', module: 'nodenext', ...settings };
  const { options, errors } = ts.convertCompilerOptionsFromJson(all, folder);
  const program = ts.createProgram([join(folder, file)], options);
  const ours = program.getSourceFiles().filter(({ fileName }) => fileName.startsWith(folder));
  const found = ours.flatMap((file) => ts.getPreEmitDiagnostics(program, file));
  return ts.formatDiagnostics([...errors, ...found], ts.createCompilerHost(options));
}

const refusals = {
  koffi: "await (await import('tracefuse')).cpuDevice({ backend: 'native' })",
  webgpu: "await (await import('tracefuse')).trace((x) => x).compile({ device: 'webgpu' })",
  'onnxruntime-node': `
    const { spec, trace } = await import('tracefuse');
    const { exportOnnx, verifyOnnx } = await import('tracefuse/onnx');
    const traced = trace((x) => x.exp(), spec([1]));
    await verifyOnnx(traced, await exportOnnx(traced));`,
};

const sources = { 'npm pack': tarball, 'a git URL': `git+${pathToFileURL('.')}` };

for (const [origin, source] of Object.entries(sources)) {
  const cwd = emptyProject();
  const inFolder = (command, ...args) =>
    run(command, args, { cwd, env: { ...env, ONNXRUNTIME_NODE_INSTALL: 'skip' } });
  const install = (...args) =>
    inFolder('npm', 'install', '--prefer-offline', '--no-audit', ...args);
  const evaluate = (code) => inFolder(process.execPath, '--input-type=module', '-e', code);
  const imports = entryPoints.map((entry, at) => `export * as entry${at} from '${entry}';\n`);
  const first = codeBlocks('README.md')[0] + imports.join('');

  const assertRuns = async (t) => {
    const { outputText } = ts.transpileModule(first, { compilerOptions: { module: 'preserve' } });
    const output = await evaluate(outputText);
    t.true(Number(/^error (.*)/.exec(output)[1]) < 0.05, output);
  };

  test.serial(`from ${origin}, the README's program runs without optional packages`, async (t) => {
    await install('--omit=optional', source);
    t.false(existsSync(join(cwd, 'node_modules/koffi')));
    writeFileSync(join(cwd, 'first.ts'), first);
    t.is(typeErrors(cwd, inNode), '');
    t.is(typeErrors(cwd, inBrowser), '');
    await assertRuns(t);
    for (const [name, code] of Object.entries(refusals)) {
      await t.throwsAsync(evaluate(code), { message: new RegExp(`npm install ${name}\\b`) });
    }
    t.regex(await inFolder('node_modules/.bin/tracefuse', 'devices'), /wasm/);
  });

  test.serial(`from ${origin}, a released program type-checks and runs`, async (t) => {
    const program = readFileSync('test/released/c56f212/program.ts', 'utf8');
    const names = JSON.parse(readFileSync('test/released/c56f212/names.json', 'utf8'));
    const everyName = Object.entries(names).map(([entry, { values, types }], at) => {
      const renamed = `${values} ${types}`.split(' ').map((name) => `${name} as ${name}${at}_`);
      return `import type { ${renamed} } from '${entry}';\n`;
    });
    writeFileSync(join(cwd, 'released.ts'), program + everyName.join(''));
    t.is(typeErrors(cwd, inNode, 'released.ts'), '');
    const { outputText } = ts.transpileModule(program, { compilerOptions: { module: 'preserve' } });
    t.regex(await evaluate(outputText), /as released\n$/);
  });

  // In the same folder, as each install from git builds the package.
  test.serial(`from ${origin}, it runs with them`, async (t) => {
    await install('--include=optional');
    await assertRuns(t);
    t.regex(await inFolder('node_modules/.bin/tracefuse', 'devices'), /native[^]*webgpu/);
  });
}
