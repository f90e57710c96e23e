import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

export function toolFolder(environment) {
  return join(
    process.env.TRACEFUSE_TOOLS ?? join(homedir(), '.cache/tracefuse-tools'),
    environment,
  );
}

/** A program that `scripts/install-tools.sh` has installed. */
export function tool(environment, name = environment) {
  const path = join(toolFolder(environment), 'bin', name);
  if (!existsSync(path)) throw new Error(`There is no ${path}. Run scripts/install-tools.sh.`);
  return path;
}
