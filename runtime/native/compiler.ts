import { usableCores } from '../cpu/threads.ts';
import { environmentVariable, nodeBuiltin } from '../platform.ts';

export interface Compiler {
  readonly path: string;
  /** Words that followed it in `CC`. */
  readonly args: readonly string[];
  /** Changes when the compiler does. */
  readonly identity: string;
}

const advice =
  'Install gcc or clang (Debian and Ubuntu: apt install build-essential; Fedora: dnf install gcc; ' +
  "macOS: xcode-select --install), name one in CC, or use the 'wasm' device.";

/** `CC`, else the first of cc, gcc and clang on the PATH. Starts no process. */
export function findCompiler(): Compiler {
  const named = environmentVariable('CC')?.trim();
  // CC may be a path with spaces in it, or a command with arguments.
  const commands = named ? [[named], named.split(/\s+/)] : [['cc'], ['gcc'], ['clang']];
  for (const [name, ...args] of commands) {
    const path = findExecutable(name);
    if (!path) continue;
    const fs = nodeBuiltin('fs');
    const { size, mtimeMs } = fs.statSync(path);
    return { path, args, identity: JSON.stringify([fs.realpathSync(path), size, mtimeMs, args]) };
  }
  const trouble = named ? `CC is '${named}', which was not found` : 'there is none on the PATH';
  throw new Error(`The 'native' device needs a C compiler, but ${trouble}. ${advice}`);
}

export function hasCompiler(): boolean {
  try {
    return Boolean(findCompiler());
  } catch {
    return false;
  }
}

function findExecutable(name: string): string | undefined {
  const fs = nodeBuiltin('fs');
  const path = nodeBuiltin('path');
  const folders = environmentVariable('PATH')?.split(path.delimiter).filter(Boolean) ?? [];
  const candidates = name.includes('/') ? [name] : folders.map((folder) => path.join(folder, name));
  return candidates
    .map((candidate) => path.resolve(candidate))
    .find((candidate) => {
      try {
        fs.accessSync(candidate, fs.constants.X_OK);
        return fs.statSync(candidate).isFile();
      } catch {
        return false;
      }
    });
}

let running = 0;
const waiting: (() => void)[] = [];

/** Builds a shared library, running no more compilers at once than there are cores. */
export async function compile(
  compiler: Compiler,
  source: string,
  flags: readonly string[],
  output: string,
): Promise<void> {
  if (running < usableCores()) running++;
  else await new Promise<void>((resolve) => waiting.push(resolve));
  try {
    const args = ['-shared', '-fPIC', '-pipe', '-w', '-o', output, '-x', 'c', '-', ...flags];
    await execute(compiler.path, [...compiler.args, ...args], source);
  } finally {
    const next = waiting.shift();
    if (next) next();
    else running--;
  }
}

function execute(path: string, args: readonly string[], input: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const child = nodeBuiltin('child_process').execFile(path, args, (error, _, complaints) => {
      if (!error) return resolve();
      const said =
        complaints.trim().slice(0, 2000) || `(${error.signal ?? `status ${error.code}`})`;
      reject(new Error(`The C compiler ${path} failed. ${advice}\n${said}`, { cause: error }));
    });
    // A compiler that exits early is reported above.
    child.stdin!.on('error', () => {}).end(input);
  });
}
