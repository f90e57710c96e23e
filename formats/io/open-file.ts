import { nodeBuiltin } from '../../tracer/internal.ts';
import { FormatError, naming } from './errors.ts';
import { isPath, nameOf, readBytes, toPath, type PathOrBytes } from './files.ts';

// Node reads less than 2 GiB in one call.
const chunkBytes = 2 ** 30;

/** A file of any size, to be read in parts. Each read gives a new array, cut short at the file's end. */
export interface OpenFile {
  readonly size: number;
  read(offset: number, length: number): Promise<Uint8Array>;
  readNow(offset: number, length: number): Uint8Array;
  readInto(target: Uint8Array, offset: number): void;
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
    const { size } = await handle.stat();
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
      readInto(target, offset) {
        for (let at = 0; at < target.length;) {
          const count = Math.min(chunkBytes, target.length - at);
          at += atLeastOne(nodeBuiltin('fs').readSync(handle.fd, target, at, count, offset + at));
        }
      },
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
  };
}

function atLeastOne(bytesRead: number): number {
  if (bytesRead > 0) return bytesRead;
  throw new FormatError('it was cut short while it was being read.');
}
