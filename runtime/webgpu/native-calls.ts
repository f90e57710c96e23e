// Starting a driver touches what all threads of a process share. This does it in good order.
import { loadKoffi, nodeBuiltin } from '../platform.ts';

type Variables = Readonly<Record<string, string>>;

interface Libc {
  dup(descriptor: number): number;
  dup2(from: number, to: number): number;
  close(descriptor: number): number;
  flock(descriptor: number, operation: number): number;
  getenv(name: string): string | null | undefined;
  setenv(name: string, value: string, overwrites: number): unknown;
  unsetenv(name: string): unknown;
  dlopen(path: string, flags: number): unknown;
}

type Environment = Pick<Libc, 'getenv' | 'setenv' | 'unsetenv'>;

const standardError = 2;
const exclusiveLock = 2;
/** RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE */
const neverUnload = 0x1005;

/** In a Worker this is a copy, which drivers cannot see. */
const nodeEnvironment: Environment = {
  getenv: (name) => process.env[name],
  setenv: (name, value) => (process.env[name] = value),
  unsetenv: (name) => delete process.env[name],
};

/** Runs `start` with these variables set, for drivers that read them as they start. */
export async function startDriver<T>(variables: Variables, start: () => T): Promise<T> {
  const libc = await loadLibc();
  if (!libc) return withEnvironment(nodeEnvironment, variables, start);
  const fs = nodeBuiltin('fs');
  const lock = fs.openSync('/proc/self/stat', 'r');
  try {
    libc.flock(lock, exclusiveLock);
    return quietly(libc, () => withEnvironment(libc, variables, start));
  } finally {
    fs.closeSync(lock);
    if (!nodeBuiltin('worker_threads').isMainThread) keepLibraries(libc);
  }
}

function withEnvironment<T>(environment: Environment, variables: Variables, call: () => T): T {
  const before = Object.keys(variables).map((name) => [name, environment.getenv(name)] as const);
  for (const [name, value] of Object.entries(variables)) environment.setenv(name, value, 1);
  try {
    return call();
  } finally {
    for (const [name, value] of before) {
      if (typeof value === 'string') environment.setenv(name, value, 1);
      else environment.unsetenv(name);
    }
  }
}

/** Dawn and Mesa print warnings about every backend that they try, and have no switch for it. */
function quietly<T>(libc: Libc, call: () => T): T {
  const fs = nodeBuiltin('fs');
  const saved = libc.dup(standardError);
  if (saved < 0) return call();
  const nowhere = fs.openSync('/dev/null', 'w');
  libc.dup2(nowhere, standardError);
  try {
    return call();
  } finally {
    libc.dup2(saved, standardError);
    libc.close(saved);
    fs.closeSync(nowhere);
  }
}

/** A Worker that ends unloads its driver, whose code other threads still run as they end. */
function keepLibraries(libc: Libc): void {
  const maps = nodeBuiltin('fs').readFileSync('/proc/self/maps', 'utf8');
  for (const path of new Set(maps.match(/\/.*\.(so[.\d]*|node)$/gm))) {
    libc.dlopen(path, neverUnload);
  }
}

/** Without koffi or glibc, warnings show and a Worker has the variables that the process began with. */
async function loadLibc(): Promise<Libc | undefined> {
  if (process.platform !== 'linux' || !nodeBuiltin('fs').existsSync('/proc/self')) return undefined;
  try {
    const koffi = await loadKoffi<typeof import('koffi')>('Starting drivers');
    const libc = koffi.load('libc.so.6');
    return {
      dup: libc.func('int dup(int)'),
      dup2: libc.func('int dup2(int, int)'),
      close: libc.func('int close(int)'),
      flock: libc.func('int flock(int, int)'),
      getenv: libc.func('const char *getenv(const char *)'),
      setenv: libc.func('int setenv(const char *, const char *, int)'),
      unsetenv: libc.func('int unsetenv(const char *)'),
      dlopen: koffi.load('libdl.so.2').func('void *dlopen(const char *, int)'),
    };
  } catch {
    return undefined;
  }
}
