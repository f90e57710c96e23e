// Replaces the declarations in dist/ with one file for each entry point and a few that they share,
// which hold only what the entry points export.
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { rollup } from 'rollup';
import { dts } from 'rollup-plugin-dts';

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.values(exports).flatMap(
  (file) => /^\.\/dist\/(.*)\.js$/.exec(file)?.[1] ?? [],
);

const bundle = await rollup({
  input: Object.fromEntries(entries.map((entry) => [entry, `dist/${entry}.d.ts`])),
  plugins: [dts()],
  // It would have us export each helper type, and each name is a promise.
  onwarn: (warning, warn) => /private shared type/.test(warning.message) || warn(warning),
});
for (const file of readdirSync('dist', { recursive: true })) {
  if (file.endsWith('.d.ts')) rmSync(`dist/${file}`);
}
await bundle.write({
  dir: 'dist',
  entryFileNames: '[name].d.ts',
  chunkFileNames: 'types/[hash].d.ts',
  banner: '/// <reference lib="esnext.disposable" />',
});
