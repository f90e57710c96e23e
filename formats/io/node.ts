import type * as Crypto from 'node:crypto';
import type * as Files from 'node:fs/promises';
import type * as Os from 'node:os';
import type * as Path from 'node:path';
import type * as Url from 'node:url';

interface NodeModules {
  'node:crypto': typeof Crypto;
  'node:fs/promises': typeof Files;
  'node:os': typeof Os;
  'node:path': typeof Path;
  'node:url': typeof Url;
}

export function inNode(): boolean {
  return globalThis.process?.versions?.node !== undefined;
}

/** Loads a Node built-in in a way that bundlers do not follow. */
export async function nodeModule<Name extends keyof NodeModules>(
  name: Name,
): Promise<NodeModules[Name]> {
  if (!inNode()) {
    throw new Error('There is no file system here, so paths do not work. Use bytes or a Blob.');
  }
  return import(/* @vite-ignore */ /* webpackIgnore: true */ name);
}
