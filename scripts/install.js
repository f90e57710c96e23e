// Usage: node scripts/install.js [FOLDER]
// Runs `npm ci` there unless what is installed is what the lock file names, so that the npm
// scripts work straight after `git clone`. Plain JavaScript, as tsx may not be installed yet.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';

function packagesIn(lockFile) {
  return existsSync(lockFile) ? JSON.parse(readFileSync(lockFile, 'utf8')).packages : {};
}

const folder = resolve(process.argv[2] ?? '.');
const installed = packagesIn(join(folder, 'node_modules', '.package-lock.json'));
const upToDate = Object.entries(packagesIn(join(folder, 'package-lock.json'))).every(
  ([path, { optional, version }]) =>
    path === '' || optional || installed[path]?.version === version,
);

if (!upToDate) {
  console.error(`Installing the packages of ${join(folder, 'package.json')}`);
  const { status } = spawnSync('npm ci --include=dev --no-audit --no-fund', {
    cwd: folder,
    shell: true,
    stdio: ['ignore', 'inherit', 'inherit'],
    // An npm that predates "allowScripts" would let ONNX Runtime download its GPU extras.
    env: { ...process.env, ONNXRUNTIME_NODE_INSTALL: 'skip' },
  });
  process.exit(status ?? 1);
}
