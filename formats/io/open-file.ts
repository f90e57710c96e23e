import { nodeBuiltin, type Source } from '../../tracer/internal.ts';
import { naming } from './errors.ts';
import {
  atLeastOne,
  chunkBytes,
  isPath,
  nameOf,
  readBytes,
  readFully,
  toPath,
  type PathOrBytes,
} from './files.ts';
import { Snapshot } from './snapshot.ts';

/** A file of any size, to be read in parts. Each read gives a new array, cut short at the file's end. */
export interface OpenFile {
  readonly size: number;
  read(offset: number, length: number): Promise<Uint8Array>;
  readNow(offset: number, length: number): Uint8Array;
  readInto(target: Uint8Array, offset: number): void;
  /** A part that can still be read after the file is closed, where that is safe and worthwhile. */
  lastingPart(offset: number, length: number): Promise<Source | undefined>;
}

/** Opens a source for as long as `parse` takes, with its name in any complaint. */
export async function withFile<T>(
  source: PathOrBytes,
  parse: (file: OpenFile) => Promise<T>,
): Promise<T> {
  const path = isPath(source) ? await toPath(source) : undefined;
  const files =
    path === undefined ? undefined : nodeBuiltin('fs/promises', 'Reading a file by its path');
  // A pipe can be read only from its start.
  if (!files || !(await files.stat(path!)).isFile()) {
    const file = fileOf(await readBytes(source));
    return naming(nameOf(source), () => parse(file));
  }
  const handle = await files.open(path!);
  try {
    const stats = await handle.stat({ bigint: true });
    const size = Number(stats.size);
    let snapshot: Promise<Snapshot | undefined> | undefined;
    const takeSnapshot = async (): Promise<Snapshot | undefined> => {
      const taken = await Snapshot.of(path!, size);
      // The path may have come to name another file.
      const now = await files.stat(path!, { bigint: true }).catch(() => undefined);
      return now?.ino === stats.ino && now.mtimeNs === stats.mtimeNs ? taken : undefined;
    };
    const arrayFor = (offset: number, length: number): Uint8Array =>
      new Uint8Array(Math.max(0, Math.min(length, size - offset)));
    const file: OpenFile = {
      size,
      async read(offset, length) {
        const bytes = arrayFor(offset, length);
        for (let at = 0; at < bytes.length;) {
          const count = Math.min(chunkBytes, bytes.length - at);
          at += atLeastOne((await handle.read(bytes, at, count, offset + at)).bytesRead);
        }
        return bytes;
      },
      readNow(offset, length) {
        const bytes = arrayFor(offset, length);
        file.readInto(bytes, offset);
        return bytes;
      },
      readInto: (target, offset) => readFully(handle.fd, target, offset),
      lastingPart: async (offset, length) =>
        (await (snapshot ??= takeSnapshot()))?.part(offset, length),
    };
    return await naming(nameOf(source), () => parse(file));
  } finally {
    await handle.close();
  }
}

export function fileOf(bytes: Uint8Array): OpenFile {
  const readNow = (offset: number, length: number): Uint8Array =>
    new Uint8Array(bytes.subarray(offset, offset + length));
  return {
    size: bytes.length,
    readNow,
    readInto: (target, offset) => target.set(bytes.subarray(offset, offset + target.length)),
    read: async (offset, length) => readNow(offset, length),
    lastingPart: async () => undefined,
  };
}
