import { mebibytes, type LinearMemory } from '../cpu/heap.ts';
import { OutOfMemoryError } from '../errors.ts';
import { nodeBuiltin } from '../platform.ts';
import type { Pointer, Support } from './support.ts';

const hugePage = 2 * 2 ** 20;
const leastUncleared = 2 ** 16;
const leastShared = 2 ** 20;
const leastPopulated = 8 * hugePage;

/** Stays mapped once touched, since faulting pages in again costs more than most kernels. */
export class NativeMemory implements LinearMemory {
  readonly base: Pointer;
  readonly limit: string;
  readonly mark: LinearMemory['mark'];
  size = 0;
  /** The device's threads, if they have started and have nothing to do. */
  idlePool: () => Pointer | null = () => null;
  private readonly support: Support;
  private readonly reserved: number;
  private populated = 0;
  private populating: Promise<unknown> | undefined;

  constructor(support: Support) {
    this.support = support;
    // Past the machine's or the container's memory, the process would be killed instead of told.
    const most = Math.min(nodeBuiltin('os').totalmem(), process.constrainedMemory() || Infinity);
    [this.base, this.reserved] = reserve(support, most);
    this.limit =
      `This process can have at most ${mebibytes(this.reserved)}. ` +
      'Use a smaller batch, or dispose of tensors sooner.';
    if (support.supports('address-sanitizer')) {
      this.mark = (address, bytes, isLive) =>
        support.mark(this.base, address, bytes, Number(isLive));
    }
  }

  growTo(least: number): boolean {
    const size = Math.ceil(least / hugePage) * hugePage;
    if (size > this.reserved || !this.support.commit(this.base, this.size, size - this.size))
      return false;
    this.size = size;
    return true;
  }

  /** Has another thread fault in the pages below `end`, which takes longer than filling them. */
  populate(end: number): void {
    const [start, stop] = [this.populated, end - (end % hugePage)];
    if (stop - start < leastPopulated || (stop > this.size && !this.growTo(stop))) return;
    this.populated = stop;
    this.populating = Promise.all([
      this.populating,
      this.support.populate(this.base, start, stop - start),
    ]);
  }

  write(address: number, data: Uint8Array): void {
    if (data.length > 0) this.support.write(this.base, address, data, data.length);
  }

  read(address: number, bytes: number, data: Uint8Array = blankArray(bytes)): Uint8Array {
    const { support, base } = this;
    const pool = bytes >= leastShared && this.idlePool();
    if (pool && support.readShared) support.readShared(pool, base, address, data, bytes);
    else if (bytes > 0) support.read(base, address, data, bytes);
    return data;
  }

  view(address: number, bytes: number): Uint8Array | undefined {
    try {
      return new Uint8Array(this.support.view(this.base + BigInt(address), bytes));
    } catch {
      // Electron forbids such views, and no array is that long.
      return undefined;
    }
  }

  copy(from: number, to: number, bytes: number): void {
    this.support.copy(this.base, from, to, bytes);
  }

  discard(address: number, bytes: number): void {
    this.support.discard(this.base, address, bytes);
  }

  dispose(): void {
    const release = (): void => this.support.unreserve(this.base, this.size, this.reserved);
    if (this.populating) void this.populating.then(release);
    else release();
  }
}

/** Clearing a large array first would take as long as filling it. */
function blankArray(bytes: number): Uint8Array {
  if (bytes < leastUncleared) return new Uint8Array(bytes);
  return new Uint8Array(nodeBuiltin('buffer').Buffer.allocUnsafeSlow(bytes).buffer);
}

/** Settles for less where address space is limited. */
function reserve(support: Support, most: number): [Pointer, number] {
  for (let pages = Math.floor(most / hugePage); pages > 0; pages = Math.floor(pages / 2)) {
    const base = support.reserve(pages * hugePage);
    if (base) return [base, pages * hugePage];
  }
  throw new OutOfMemoryError("Out of memory: the 'native' device could reserve no address space.");
}
