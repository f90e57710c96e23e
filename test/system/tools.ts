import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

/** A program that `scripts/install-tools.sh` has installed. */
export function tool(environment, name = environment) {
  const root = process.env.TRACEFUSE_TOOLS ?? join(homedir(), '.cache/tracefuse-tools');
  const path = join(root, environment, 'bin', name);
  if (!existsSync(path)) throw new Error(`There is no ${path}. Run scripts/install-tools.sh.`);
  return path;
}
