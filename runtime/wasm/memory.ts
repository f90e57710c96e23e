import { mebibytes, type LinearMemory } from '../cpu/heap.ts';
import { OutOfMemoryError } from '../errors.ts';

const pageBytes = 65536;
const maxPages = 65536;

export class WasmMemory implements LinearMemory {
  readonly wasm: WebAssembly.Memory;
  readonly isShared: boolean;
  readonly limit: string;
  bytes: Uint8Array;
  words: Uint32Array;
  private readonly maximum: number;

  constructor(isShared: boolean) {
    this.isShared = isShared;
    [this.wasm, this.maximum] = reserve(maxPages, isShared);
    this.bytes = new Uint8Array(this.wasm.buffer);
    this.words = new Uint32Array(this.wasm.buffer);
    this.limit =
      `Wasm memory holds at most ${mebibytes(this.maximum * pageBytes)}. ` +
      `Use a smaller batch, dispose of tensors sooner, or use the 'native' device.`;
  }

  get size(): number {
    return this.bytes.length;
  }

  get pages(): number {
    return this.size / pageBytes;
  }

  growTo(size: number): boolean {
    const pages = Math.ceil(size / pageBytes);
    if (pages > this.maximum) return false;
    try {
      this.wasm.grow(pages - this.pages);
    } catch {
      return false;
    }
    this.bytes = new Uint8Array(this.wasm.buffer);
    this.words = new Uint32Array(this.wasm.buffer);
    return true;
  }

  write(address: number, data: Uint8Array): void {
    this.bytes.set(data, address);
  }

  read(address: number, bytes: number, into?: Uint8Array): Uint8Array {
    into?.set(this.view(address, bytes));
    return into ?? this.bytes.slice(address, address + bytes);
  }

  view(address: number, bytes: number): Uint8Array {
    return this.bytes.subarray(address, address + bytes);
  }

  copy(from: number, to: number, bytes: number): void {
    this.bytes.copyWithin(to, from, from + bytes);
  }
}

/** Phones refuse to reserve the full 4 GiB, so this settles for what it can get. */
function reserve(maximum: number, shared: boolean): [WebAssembly.Memory, number] {
  try {
    return [new WebAssembly.Memory({ initial: 1, maximum, shared }), maximum];
  } catch (cause) {
    if (maximum > 1024) return reserve(maximum / 2, shared);
    throw new OutOfMemoryError(
      'Out of memory: Wasm could not reserve its address space, which V8 makes 10 GiB. Raise ' +
        '`ulimit -v`, or start Node with --disable-wasm-trap-handler.',
      { cause },
    );
  }
}
