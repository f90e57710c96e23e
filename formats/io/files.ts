import type { FileHandle } from 'node:fs/promises';
import { nodeBuiltin } from '../../tracer/internal.ts';
import { FormatError, messageOf, naming } from './errors.ts';

/** A file's path or `file:` URL, or its bytes. */
export type PathOrBytes = string | URL | ArrayBufferView | ArrayBuffer | Blob;

/** The most that a file may hold if it is read whole: Node 20's longest typed array. */
export const maxFileBytes = 2 ** 32;

/** Node reads less than 2 GiB in one call. */
export const chunkBytes = 2 ** 30;

export function isPath(source: unknown): source is string | URL {
  return typeof source === 'string' || source instanceof URL;
}

/** What error messages call the source. */
export function nameOf(source: PathOrBytes): string {
  return isPath(source) ? String(source) : 'The given data';
}

export async function toPath(path: string | URL): Promise<string> {
  if (/^https?:\/\//.test(String(path))) {
    throw new TypeError(`${path} is a web address. Fetch it, and pass its bytes.`);
  }
  return typeof path === 'string' ? path : nodeBuiltin('url').fileURLToPath(path);
}

async function readAll(file: FileHandle, path: string): Promise<Uint8Array> {
  const stats = await file.stat();
  if (stats.isDirectory()) throw new FormatError(`${path} is a folder. Name a file in it.`);
  if (stats.size > maxFileBytes) {
    throw new FormatError(`${path} has ${stats.size} bytes, over the limit of 4 GiB a file.`);
  }
  // A pipe has no size to go by.
  if (!stats.isFile()) return new Uint8Array(await file.readFile());
  const bytes = new Uint8Array(stats.size);
  let filled = 0;
  while (filled < bytes.length) {
    const { bytesRead } = await file.read(
      bytes,
      filled,
      Math.min(chunkBytes, bytes.length - filled),
    );
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return bytes.subarray(0, filled);
}

export function atLeastOne(bytesRead: number): number {
  if (bytesRead > 0) return bytesRead;
  throw new FormatError('it was cut short while it was being read.');
}

/** Fills `target` from an open file. */
export function readFully(fd: number, target: Uint8Array, offset: number): void {
  for (let at = 0; at < target.length;) {
    const count = Math.min(chunkBytes, target.length - at);
    at += atLeastOne(nodeBuiltin('fs').readSync(fd, target, at, count, offset + at));
  }
}

/** The bytes of a source. Those that the caller passed are not copied, so do not write to them. */
export async function readBytes(source: PathOrBytes): Promise<Uint8Array> {
  if (ArrayBuffer.isView(source)) {
    return new Uint8Array(source.buffer, source.byteOffset, source.byteLength);
  }
  if (source instanceof ArrayBuffer) return new Uint8Array(source);
  if (source instanceof Blob) return new Uint8Array(await source.arrayBuffer());
  if (!isPath(source)) {
    throw new TypeError(
      `Expected a path or bytes (Uint8Array, ArrayBuffer or Blob), but got ${String(source)}.`,
    );
  }
  const path = await toPath(source);
  const file = await nodeBuiltin('fs/promises', 'Reading a file by its path').open(path);
  try {
    return await readAll(file, path);
  } finally {
    await file.close();
  }
}

/** Reads a source and parses it, with its name in any complaint. */
export async function parseFile<T>(
  source: PathOrBytes,
  parse: (bytes: Uint8Array) => T | Promise<T>,
): Promise<T> {
  const bytes = await readBytes(source);
  return naming(nameOf(source), () => parse(bytes));
}

/**
 * Writes a file whole or not at all: a reader, or a run after a crash, finds the old content or
 * the new. Makes the folder if need be.
 */
export async function writeAtomically(
  target: string | URL,
  content: Uint8Array | Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
): Promise<void> {
  const given = await toPath(target);
  const files = nodeBuiltin('fs/promises', 'Writing a file');
  const { dirname } = nodeBuiltin('path');
  const { randomUUID } = nodeBuiltin('crypto');
  // Renaming over a symbolic link would replace the link, not the file that it names.
  const path = await files.realpath(given).catch(() => given);
  const partial = `${path}.${randomUUID().slice(0, 8)}.partial`;
  try {
    await files.mkdir(dirname(path), { recursive: true });
    const old = await files.stat(path).catch(() => undefined);
    if (old && !old.isFile()) throw new Error('it is a folder, a pipe or a device, not a file.');
    const file = await files.open(partial, 'wx', old?.mode);
    try {
      await files.writeFile(file, content);
      await file.sync();
    } finally {
      await file.close();
    }
    await files.rename(partial, path);
  } catch (cause) {
    await files.rm(partial, { force: true }).catch(() => undefined);
    if (cause instanceof FormatError) throw cause;
    throw new Error(`Could not write ${given}, which is as it was: ${messageOf(cause)}`, { cause });
  }
}
