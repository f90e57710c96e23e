import test from 'ava';
import { mkdirSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { codeBlocks, run } from './pages.ts';

// Inside the repository, so that the pages' imports resolve.
const folder = resolve('out/pages');
rmSync(folder, { recursive: true, force: true });

const pages = ['README.md', ...readdirSync('docs').map((name) => `docs/${name}`)].filter(
  (page) => page.endsWith('.md') && codeBlocks(page).length > 0,
);

for (const page of pages) {
  const cwd = join(folder, basename(page, '.md'));
  mkdirSync(cwd, { recursive: true });
  symlinkSync(resolve('examples'), join(cwd, 'examples'));
  writeFileSync(join(cwd, 'page.ts'), codeBlocks(page).join('\n'));
  test.serial(`the code in ${page} runs`, async (t) => {
    const env = { ...process.env, TSX_TSCONFIG_PATH: resolve('tsconfig.json') };
    await t.notThrowsAsync(run(process.execPath, ['--import=tsx', 'page.ts'], { cwd, env }));
  });
}

// In one run, as each would check all the source too.
test.serial(
  "the pages' code type-checks, and calls get the types that people expect",
  async (t) => {
    const include = ['*/page.ts', '../../test/types/*.ts'];
    const config = { extends: '../../tsconfig.json', include, exclude: [] };
    writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(config));
    await t.notThrowsAsync(run('npx', ['tsc', '-p', folder]));
  },
);
