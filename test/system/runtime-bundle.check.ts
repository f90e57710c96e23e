import test from 'ava';
import { build } from 'esbuild';
import { gzipSync } from 'node:zlib';

const bundle = (...external) =>
  build({
    entryPoints: ['runtime/index.ts'],
    external: ['msgpackr', ...external],
    bundle: true,
    minify: true,
    format: 'esm',
    metafile: true,
    write: false,
  });

test('tracefuse/runtime holds no compiler', async (t) => {
  const files = Object.keys((await bundle()).metafile.inputs);
  t.true(files.includes('runtime/native/runner.ts'));
  t.deepEqual(
    files.filter((file) => /^(tracer|passes|codegen)\/|native\/compiler/.test(file)),
    [],
  );
});

test('tracefuse/runtime is under 24 KB gzipped in a browser, besides msgpackr', async (t) => {
  // The package's `browser` field leaves this module out.
  const { outputFiles } = await bundle('../native/stored.ts');
  const { length } = gzipSync(outputFiles[0].contents);
  t.log(`${length} bytes`);
  t.true(length < 24_000);
});
