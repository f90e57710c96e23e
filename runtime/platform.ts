/** The Node modules that library code uses. They are never imported, so bundlers see nothing. */
type BuiltinName =
  | 'buffer'
  | 'child_process'
  | 'crypto'
  | 'fs'
  | 'fs/promises'
  | 'module'
  | 'os'
  | 'path'
  | 'url'
  | 'util'
  | 'v8'
  | 'worker_threads'
  | 'zlib';

/* eslint-disable @typescript-eslint/ban-ts-comment */
/** @ts-ignore This comment reaches the declarations, for projects that lack Node's types. */
type Builtin<Name extends BuiltinName> = ReturnType<typeof process.getBuiltinModule<Name>>;

const host: Partial<NodeJS.Process> | undefined = globalThis.process;

/** True in Node and in runtimes that imitate it. */
export const isNode: boolean = typeof host?.versions?.node === 'string';

export const isBun: boolean = typeof host?.versions?.bun === 'string';

/** An environment variable, unless it is unset or empty, as all are in a browser. */
export function environmentVariable(name: string): string | undefined {
  return host?.env?.[name] || undefined;
}

/** One of Node's own modules. `purpose` starts the error elsewhere: "Reading a file by path". */
export function nodeBuiltin<Name extends BuiltinName>(
  name: Name,
  purpose = 'This feature',
): Builtin<Name> {
  if (!isNode) throw new Error(`${purpose} needs Node.js (its '${name}' module).`);
  if (!host?.getBuiltinModule) {
    throw new Error(`${purpose} needs Node.js 20.16, 22.3 or later; this is ${host?.version}.`);
  }
  return host.getBuiltinModule(`node:${name}`) as Builtin<Name>;
}

/** The optional package through which Node calls C. */
export async function loadKoffi<Koffi>(purpose: string): Promise<Koffi> {
  if (isBun) {
    throw new Error(`${purpose} needs the 'koffi' package, whose finalizers abort Bun.`);
  }
  return (await optionalPackage<{ default: Koffi }>('koffi', purpose)).default;
}

/** Loads an optional npm package in Node. `purpose` starts the error: "The 'native' device". */
export async function optionalPackage<Exports>(name: string, purpose: string): Promise<Exports> {
  if (!isNode) throw new Error(`${purpose} needs Node.js and the '${name}' package.`);
  try {
    return await import(/* @vite-ignore */ /* webpackIgnore: true */ name);
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException;
    const isMissing = code === 'ERR_MODULE_NOT_FOUND' && message.includes(`'${name}'`);
    const trouble = isMissing ? 'is not installed' : `failed to load (${message})`;
    throw new Error(
      `${purpose} needs the '${name}' package, which ${trouble}. Run: npm install ${name}`,
      { cause },
    );
  }
}
