import { loadKoffi, nodeBuiltin } from '../../tracer/internal.ts';
import { maxFileBytes, readBytes, toPath, writeAtomically } from './files.ts';

/** A file's content, which is made as it is written. */
export interface Content {
  readonly size: number;
  readonly pieces: AsyncIterable<Uint8Array>;
}

/** A larger file is not held in memory on its way to the disk. */
const mostHeldBytes = 64 * 2 ** 20;

export async function gather(caller: string, { size, pieces }: Content): Promise<Uint8Array> {
  if (size > maxFileBytes) {
    throw new RangeError(
      `${caller}: an array holds at most 4 GiB, and this is ${size} bytes. Give it a path.`,
    );
  }
  const whole = new Uint8Array(size);
  let offset = 0;
  for await (const piece of pieces) {
    whole.set(piece, offset);
    offset += piece.length;
  }
  return whole;
}

/** The bytes, which are also written if there is a path. Past 4 GiB, no array can hold them. */
export async function deliver(
  caller: string,
  content: Content,
  path?: string | URL,
): Promise<Uint8Array> {
  if (path === undefined || content.size <= mostHeldBytes) {
    const bytes = await gather(caller, content);
    if (path !== undefined) await writeAtomically(path, bytes);
    return bytes;
  }
  await writeAtomically(path, content.pieces);
  if (content.size > maxFileBytes) return new Uint8Array();
  return mapped(await toPath(path), content.size).catch(() => readBytes(path));
}

const mappings = new FinalizationRegistry<() => void>((unmap) => unmap());

/** A private mapping of a file, which takes no memory until it is read. Few callers look at it. */
async function mapped(path: string, size: number): Promise<Uint8Array> {
  const koffi = await loadKoffi<typeof import('koffi')>('Mapping a file');
  const libc = koffi.load(process.platform === 'darwin' ? 'libSystem.B.dylib' : 'libc.so.6');
  const map = libc.func('intptr_t mmap(void *, size_t, int, int, int, int64_t)');
  const unmap = libc.func('int munmap(intptr_t, size_t)');
  const [readAndWrite, privately] = [3, 2];
  const file = await nodeBuiltin('fs/promises').open(path);
  const start = BigInt(map(null, size, readAndWrite, privately, file.fd, 0));
  await file.close();
  if (start === -1n) throw new Error(`${path} cannot be mapped.`);
  const buffer = koffi.view(start, size);
  mappings.register(buffer, () => unmap(start, size));
  return new Uint8Array(buffer);
}
