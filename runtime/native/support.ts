import { isNode, loadKoffi } from '../platform.ts';
import type { Libraries } from './binary.ts';

/** The little of koffi that is used, so that type-checking does not need the package. */
export interface Library {
  func<Signature>(prototype: string): Signature;
  symbol(name: string): bigint;
  unload(): void;
}

export type Pointer = bigint;

export type RunArguments = [
  pool: Pointer | null,
  base: Pointer,
  steps: BigInt64Array,
  kernels: BigUint64Array,
  addresses: Float64Array,
  scratchBytes: number,
  times: Float64Array | null,
];

/** The functions of support-source.ts, and a way to open further libraries. */
export interface Support {
  open(path: string): Library;
  view(start: Pointer, bytes: number): ArrayBuffer;
  supports(feature: string): number;
  reserve(bytes: number): Pointer | null;
  commit(base: Pointer, at: number, bytes: number): number;
  populate(base: Pointer, at: number, bytes: number): Promise<unknown>;
  discard(base: Pointer, at: number, bytes: number): void;
  unreserve(base: Pointer, committed: number, bytes: number): void;
  mark(base: Pointer, at: number, bytes: number, isLive: number): void;
  write(base: Pointer, at: number, data: Uint8Array, bytes: number): void;
  read(base: Pointer, at: number, data: Uint8Array, bytes: number): void;
  /** The libraries of older stored programs lack it. */
  readShared?(pool: Pointer, base: Pointer, at: number, data: Uint8Array, bytes: number): void;
  copy(base: Pointer, from: number, to: number, bytes: number): void;
  start(threads: number): Pointer | null;
  stop(pool: Pointer): void;
  readonly run: {
    (...args: RunArguments): number;
    async(...args: [...RunArguments, (error: unknown, milliseconds: number) => void]): void;
  };
}

type Koffi = { load(path: string): Library; view: Support['view'] };

/** By path. koffi unloads a library that nothing refers to. */
const loaded = new Map<string, Support>();

export async function loadSupport(libraries: Libraries): Promise<Support> {
  if (!isNode || process.platform === 'win32') {
    throw new Error("The 'native' device needs Node.js on Linux or macOS. Use 'wasm' here.");
  }
  const koffi = await loadKoffi<Koffi>("The 'native' device");
  const path = await libraries.support();
  if (!loaded.has(path)) loaded.set(path, bind(koffi, path));
  return loaded.get(path)!;
}

function bind(koffi: Koffi, path: string): Support {
  const open = (file: string): Library => {
    try {
      return koffi.load(file);
    } catch (cause) {
      throw new Error(
        `Could not load ${file}: ${(cause as Error).message}. If its file system forbids running ` +
          'code, set TRACEFUSE_CACHE to a folder on another.',
        { cause },
      );
    }
  };
  const library = open(path);
  let populate:
    { async(...args: [Pointer, number, number, (error: unknown) => void]): void } | undefined;
  return {
    open,
    view: koffi.view,
    supports: library.func('int tf_supports(const char *)'),
    reserve: library.func('void *tf_reserve(size_t)'),
    commit: library.func('int tf_commit(void *, size_t, size_t)'),
    populate(base, at, bytes) {
      // Bound late, as the libraries of older stored programs lack it.
      populate ??= library.func('void tf_populate(void *, size_t, size_t)');
      return new Promise((resolve) => populate!.async(base, at, bytes, resolve));
    },
    discard: library.func('void tf_discard(void *, size_t, size_t)'),
    unreserve: library.func('void tf_unreserve(void *, size_t, size_t)'),
    mark: library.func('void tf_mark(void *, size_t, size_t, int)'),
    write: library.func('void tf_write(void *, size_t, void *, size_t)'),
    read: library.func('void tf_read(void *, size_t, void *, size_t)'),
    readShared: ifPresent(library, 'void tf_read_shared(void *, void *, size_t, void *, size_t)'),
    copy: library.func('void tf_copy(void *, size_t, size_t, size_t)'),
    start: library.func('void *tf_start(int)'),
    stop: library.func('void tf_stop(void *)'),
    run: library.func('double tf_run(void *, void *, void *, void *, void *, size_t, void *)'),
  };
}

function ifPresent<Signature>(library: Library, prototype: string): Signature | undefined {
  try {
    return library.func(prototype);
  } catch {
    return undefined;
  }
}
