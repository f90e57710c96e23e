import test from 'ava';
import { build } from 'esbuild';
import { resolve } from 'node:path';
import { gzipSync } from 'node:zlib';

const { metafile, outputFiles } = await build({
  entryPoints: ['runtime/index.ts'],
  bundle: true,
  splitting: true,
  minify: true,
  format: 'esm',
  metafile: true,
  outdir: 'out/runtime',
  write: false,
});

/** Gzipped bytes of the chunks that start at these modules, and of all that they import at once. */
function weightOf(...modules) {
  const { outputs } = metafile;
  const loaded = new Set(
    modules.map((module) =>
      Object.keys(outputs).find((path) => outputs[path].entryPoint === module),
    ),
  );
  for (const chunk of loaded) {
    for (const { path, kind } of outputs[chunk].imports)
      if (kind === 'import-statement') loaded.add(path);
  }
  const contentsOf = (chunk) => outputFiles.find(({ path }) => path === resolve(chunk)).contents;
  return [...loaded].reduce((sum, chunk) => sum + gzipSync(contentsOf(chunk)).length, 0);
}

test('tracefuse/runtime holds no compiler', (t) => {
  const files = Object.keys(metafile.inputs);
  t.true(files.includes('runtime/native/runner.ts'));
  t.deepEqual(
    files.filter((file) => /^(tracer|passes|codegen)\/|native\/compiler/.test(file)),
    [],
  );
});

for (const device of ['wasm', 'webgpu']) {
  test(`tracefuse/runtime on ${device} is under 25 KB gzipped, with its dependency`, (t) => {
    const bytes = weightOf('runtime/index.ts', `runtime/${device}/backend.ts`);
    t.log(`${bytes} bytes`);
    t.true(bytes < 25_000);
  });
}
