import { existsSync, mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { run } from './pages.ts';

export const manifest = JSON.parse(readFileSync('package.json', 'utf8'));

export const entryPoints = Object.keys(manifest.exports)
  .filter((path) => !path.endsWith('.json'))
  .map((path) => manifest.name + path.slice(1));

/** A user's shell has none of the settings that `npm run` and the test runner pass down. */
export const userEnvironment = Object.fromEntries(
  Object.entries(process.env).filter(
    ([key]) =>
      !/^(npm_(config_(local_prefix|allow_scripts)|package_|lifecycle_)|TRACEFUSE_STAMP)/.test(key),
  ),
);

/** An empty ESM project, outside the repository so that it finds none of our packages. */
export function emptyProject() {
  const folder = mkdtempSync(join(process.env.CHECKS_SCRATCH, 'user-'));
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  return folder;
}

/** The tarball of `npm pack`. That rewrites dist/, so the first check to ask packs for all. */
export async function packed() {
  const folder = join(process.env.CHECKS_SCRATCH, 'packed');
  const [done, failed] = [join(folder, 'done'), join(folder, 'failed')];
  const isFirst = mkdirSync(folder, { recursive: true }) !== undefined;
  if (isFirst) {
    await run('npm', ['pack', '--pack-destination', folder]).then(
      () => writeFileSync(done, ''),
      (error) => writeFileSync(failed, error.message),
    );
  }
  while (!existsSync(done)) {
    if (existsSync(failed)) throw new Error(`npm pack failed: ${readFileSync(failed, 'utf8')}`);
    await setTimeout(200);
  }
  return join(folder, `${manifest.name}-${manifest.version}.tgz`);
}
