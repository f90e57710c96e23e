import { loadKoffi, nodeBuiltin } from '../platform.ts';

type Koffi = typeof import('koffi');

const standardError = 2;

/** Runs `call` with these variables set, for drivers that read them as they start. */
export function withEnvironment<T>(variables: Record<string, string>, call: () => T): T {
  const before = Object.keys(variables).map((name) => [name, process.env[name]] as const);
  Object.assign(process.env, variables);
  try {
    return call();
  } finally {
    for (const [name, value] of before) {
      if (value === undefined) delete process.env[name];
      else process.env[name] = value;
    }
  }
}

/**
 * Runs `call` with the C library's standard error closed off, where that can be done. Dawn and
 * Mesa print warnings about every backend that they try, and have no switch for it.
 */
export async function quietly<T>(call: () => T): Promise<T> {
  const descriptors = process.platform === 'linux' ? await descriptorCalls() : undefined;
  if (!descriptors) return call();
  const fs = nodeBuiltin('fs');
  const saved = descriptors.dup(standardError);
  if (saved < 0) return call();
  const nowhere = fs.openSync('/dev/null', 'w');
  descriptors.dup2(nowhere, standardError);
  try {
    return call();
  } finally {
    descriptors.dup2(saved, standardError);
    descriptors.close(saved);
    fs.closeSync(nowhere);
  }
}

interface DescriptorCalls {
  dup(descriptor: number): number;
  dup2(from: number, to: number): number;
  close(descriptor: number): number;
}

async function descriptorCalls(): Promise<DescriptorCalls | undefined> {
  try {
    const libc = (await loadKoffi<Koffi>('Silencing drivers')).load('libc.so.6');
    return {
      dup: libc.func('int dup(int)'),
      dup2: libc.func('int dup2(int, int)'),
      close: libc.func('int close(int)'),
    };
  } catch {
    // Without koffi or glibc the warnings show, and nothing else changes.
    return undefined;
  }
}
