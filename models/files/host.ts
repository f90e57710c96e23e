const host: Partial<NodeJS.Process> | undefined = globalThis.process;

export const hasFiles: boolean = typeof host?.getBuiltinModule === 'function';

export function environment(name: string): string | undefined {
  return host?.env?.[name] || undefined;
}

interface Builtins {
  fs: typeof import('node:fs');
  path: typeof import('node:path');
  os: typeof import('node:os');
  crypto: typeof import('node:crypto');
  url: typeof import('node:url');
}

/** One of Node's modules. They are never imported, so that bundlers see nothing. */
export function builtin<Name extends keyof Builtins>(name: Name): Builtins[Name] {
  if (!hasFiles)
    throw new Error('Folders need Node.js. In a browser, give a name on the hub, or a URL.');
  return host!.getBuiltinModule!(`node:${name}`) as Builtins[Name];
}

/** Writes a file whole or not at all, and makes its folder. */
export async function writeWhole(
  path: string,
  content: string | AsyncIterable<Uint8Array>,
): Promise<void> {
  const files = builtin('fs').promises;
  const partial = `${path}.${builtin('crypto').randomUUID().slice(0, 8)}.incomplete`;
  await files.mkdir(builtin('path').dirname(path), { recursive: true });
  try {
    await files.writeFile(partial, content, { flush: true });
    await files.rename(partial, path);
  } finally {
    await files.rm(partial, { force: true });
  }
}
