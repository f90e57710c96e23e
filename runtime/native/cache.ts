import type { Program } from '../../ir/program.ts';
import { environmentVariable, nodeBuiltin } from '../platform.ts';

const maxCacheBytes = 512 * 2 ** 20;

let builds = 0;

export function digest(content: string | Uint8Array): string {
  return nodeBuiltin('crypto').createHash('sha256').update(content).digest('hex');
}

/**
 * The path of the library with this key, which `build` writes if the cache has no intact copy.
 * Files appear by renaming, so processes that build the same one at once do no harm.
 */
export async function cachedLibrary(
  key: string,
  build: (path: string) => Promise<void>,
): Promise<string> {
  const fs = nodeBuiltin('fs');
  const folder = cacheFolder();
  const path = `${folder}/${key}.so`;
  if (isIntact(path)) return path;

  const draft = `${folder}/${key}.${nodeBuiltin('crypto').randomUUID()}.so`;
  try {
    await build(draft);
    fs.chmodSync(draft, 0o700);
    publish(draft, path);
  } finally {
    discard(draft);
  }
  return path;
}

function programPath(key: string): string {
  return `${cacheFolder()}/${digest(process.version + key)}.bin`;
}

/** Programs, kept beside the libraries that are made from their C. */
export const programStore = {
  digest,
  recall(key: string): Program | undefined {
    const path = programPath(key);
    if (!isIntact(path)) return undefined;
    return nodeBuiltin('v8').deserialize(nodeBuiltin('fs').readFileSync(path));
  },
  keep(key: string, program: Program): void {
    const path = programPath(key);
    const draft = `${path}.${nodeBuiltin('crypto').randomUUID()}`;
    try {
      nodeBuiltin('fs').writeFileSync(draft, nodeBuiltin('v8').serialize(program), { mode: 0o600 });
      publish(draft, path);
    } finally {
      discard(draft);
    }
  },
};

/** Gives a finished file its name, and a checksum beside it. */
function publish(draft: string, path: string): void {
  const fs = nodeBuiltin('fs');
  fs.writeFileSync(`${draft}.sha256`, digest(fs.readFileSync(draft)), { mode: 0o600 });
  fs.renameSync(draft, path);
  fs.renameSync(`${draft}.sha256`, `${path}.sha256`);
  if (builds++ % 100 === 0) prune(nodeBuiltin('path').dirname(path), maxCacheBytes);
}

function discard(draft: string): void {
  for (const file of [draft, `${draft}.sha256`]) nodeBuiltin('fs').rmSync(file, { force: true });
}

function isOwn(path: string): boolean {
  const stats = nodeBuiltin('fs').lstatSync(path);
  return stats.isFile() && stats.uid === process.getuid!() && (stats.mode & 0o022) === 0;
}

/** Loading a truncated library would crash the process, and a stranger's would run their code. */
function isIntact(path: string): boolean {
  const fs = nodeBuiltin('fs');
  try {
    if (!isOwn(path)) return false;
    if (digest(fs.readFileSync(path)) !== fs.readFileSync(`${path}.sha256`, 'utf8')) return false;
    const now = new Date();
    for (const file of [path, `${path}.sha256`]) fs.utimes(file, now, now, () => {});
    return true;
  } catch {
    return false;
  }
}

/** Removes the least recently used of our own files until the rest fit. */
export function prune(folder: string, maxBytes: number): void {
  const fs = nodeBuiltin('fs');
  const files = fs
    .readdirSync(folder)
    .filter((name) => /^[0-9a-f]{64}\./.test(name))
    .flatMap((name) => {
      const stats = fs.statSync(`${folder}/${name}`, { throwIfNoEntry: false });
      return stats ? [{ path: `${folder}/${name}`, size: stats.size, used: stats.mtimeMs }] : [];
    });
  let total = 0;
  for (const { path, size } of files.sort((a, b) => b.used - a.used)) {
    total += size;
    if (total > maxBytes) fs.rmSync(path, { force: true });
  }
}

/** `TRACEFUSE_CACHE`, else the user's cache folder, else one of their own among temporary files. */
export function cacheFolder(): string {
  const os = nodeBuiltin('os');
  const named = environmentVariable('TRACEFUSE_CACHE');
  const caches = (): string =>
    environmentVariable('XDG_CACHE_HOME') ??
    `${os.homedir()}/${os.platform() === 'darwin' ? 'Library/Caches' : '.cache'}`;
  const candidates = named
    ? [() => named]
    : [() => `${caches()}/tracefuse`, () => `${os.tmpdir()}/tracefuse-${process.getuid!()}`];
  const troubles: string[] = [];
  for (const candidate of candidates) {
    try {
      return privateFolder(candidate(), named !== undefined);
    } catch (error) {
      troubles.push((error as Error).message);
    }
  }
  throw new Error(
    `The 'native' device has nowhere safe to keep its libraries: ${troubles.join('; ')}. ` +
      'Set TRACEFUSE_CACHE to a folder that only you can write to, or to a new one inside a shared mount.',
  );
}

/**
 * Whoever can write to the folder, or replace it, could make this process run their code. One that the
 * user named may lie in a shared mount, as a container often has nothing else.
 */
function privateFolder(wanted: string, isNamed: boolean): string {
  const fs = nodeBuiltin('fs');
  fs.mkdirSync(wanted, { recursive: true, mode: 0o700 });
  const folder = fs.realpathSync(wanted);
  const user = process.getuid!();
  const own = fs.statSync(folder);
  if (own.uid !== user) throw new Error(`${folder} belongs to another user`);
  if (own.mode & 0o022) throw new Error(`others can write to ${folder}`);
  fs.accessSync(folder, fs.constants.W_OK);

  for (let above = folder; !isNamed && above !== '/';) {
    above = nodeBuiltin('path').dirname(above);
    const { uid, gid, mode } = fs.statSync(above);
    const isSticky = (mode & 0o1000) !== 0;
    const isOpen = (mode & (gid === process.getgid!() ? 0o002 : 0o022)) !== 0;
    if ((uid !== user && uid !== 0) || (isOpen && !isSticky)) {
      throw new Error(`others can replace ${folder}, through ${above}`);
    }
  }
  return folder;
}
