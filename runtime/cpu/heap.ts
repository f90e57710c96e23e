import { cacheLine } from '../../ir/target-spec.ts';
import type { DeviceBuffer, MemoryUse } from '../backend.ts';
import { OutOfMemoryError } from '../errors.ts';

/** One range of addresses, counted from 0, that can grow at its end. */
export interface LinearMemory {
  readonly size: number;
  /** Says how large it can become and what to do about that, for errors. */
  readonly limit: string;
  /** Returns false, having changed nothing, where it cannot reach that size. */
  growTo(size: number): boolean;
  write(address: number, data: Uint8Array): void;
  /** Gives a new array, unless it is given one to fill. */
  read(address: number, bytes: number, into?: Uint8Array): Uint8Array;
  view(address: number, bytes: number): Uint8Array | undefined;
  copy(from: number, to: number, bytes: number): void;
  /** Lets the system take back the pages of an unused range. */
  discard?(address: number, bytes: number): void;
  /** Tells a memory checker which bytes belong to buffers. */
  mark?(address: number, bytes: number, isLive: boolean): void;
}

/** Used or free, spans tile the heap up to its top. No free span touches another, or the top. */
interface Span {
  address: number;
  size: number;
  isFree: boolean;
  below: Span | undefined;
  above: Span | undefined;
}

export interface HeapBuffer extends DeviceBuffer {
  readonly address: number;
  readonly heap: Heap;
  /** Differs from every other buffer's, and changes whenever the contents may have. */
  edition: number;
  /** Gone once the buffer is freed. */
  span: Span | undefined;
}

const leastGrowth = 4 * 2 ** 20;

/** Bytes that a buffer occupies. The spare line is what a vector load may read past its end. */
export function footprint(bytes: number): number {
  return (Math.ceil(bytes / cacheLine) + 1) * cacheLine;
}

/** A best-fit allocator whose books are kept outside the memory, where kernels cannot reach. */
export class Heap {
  readonly memory: LinearMemory;
  /** By size, and then by address. */
  private readonly holes: Span[] = [];
  private last: Span | undefined;
  private liveBytes = 0;
  private peakBytes = 0;
  private editions = 0;
  /** No buffer has ever lain above this, so memory there is still zeros. */
  private highestTop = 0;

  constructor(memory: LinearMemory) {
    this.memory = memory;
  }

  allocate(requested: number): HeapBuffer {
    const bytes = Math.ceil(requested / 4) * 4;
    const size = footprint(bytes);
    const span = this.reuse(size) ?? this.extend(size, bytes);
    this.liveBytes += bytes;
    this.peakBytes = Math.max(this.peakBytes, this.liveBytes);
    this.memory.mark?.(span.address, bytes, true);
    const beganAsZeros = span.address >= this.highestTop;
    this.highestTop = Math.max(this.highestTop, this.top);
    const { address } = span;
    return { bytes, beganAsZeros, address, heap: this, edition: this.editions++, span };
  }

  /** All of them, or none. */
  allocateAll(sizes: readonly number[]): HeapBuffer[] {
    const { peakBytes } = this;
    const buffers: HeapBuffer[] = [];
    try {
      for (const bytes of sizes) buffers.push(this.allocate(bytes));
      return buffers;
    } catch (error) {
      for (const buffer of buffers) this.free(buffer);
      this.peakBytes = peakBytes;
      throw error;
    }
  }

  free(buffer: DeviceBuffer): void {
    this.memory.mark?.(this.addressOf(buffer), buffer.bytes, false);
    let span = (buffer as HeapBuffer).span!;
    (buffer as HeapBuffer).span = undefined;
    this.liveBytes -= buffer.bytes;
    if (span.above?.isFree) absorbAbove(span, this.take(span.above));
    if (span.below?.isFree) span = absorbAbove(this.take(span.below), span);
    if (span.above) return this.keep(span);
    this.last = span.below;
    if (this.last) this.last.above = undefined;
  }

  addressOf(buffer: DeviceBuffer): number {
    const { heap, span, address } = buffer as HeapBuffer;
    if (heap !== this) throw new Error('This buffer belongs to another device.');
    if (!span) throw new Error('This buffer has been freed.');
    return address;
  }

  /** The address of a buffer that is about to be written. */
  change(buffer: DeviceBuffer): number {
    const address = this.addressOf(buffer);
    (buffer as HeapBuffer).edition = this.editions++;
    return address;
  }

  use(): MemoryUse {
    return { liveBytes: this.liveBytes, peakBytes: this.peakBytes };
  }

  trim(): void {
    for (const { address, size } of this.holes) this.memory.discard?.(address, size);
    this.memory.discard?.(this.top, this.memory.size - this.top);
  }

  private get top(): number {
    return this.last ? this.last.address + this.last.size : 0;
  }

  private reuse(size: number): Span | undefined {
    const span = this.holes[this.rank(size, 0)];
    if (!span) return undefined;
    this.take(span);
    if (span.size > size) {
      const { address, above } = span;
      const rest = {
        address: address + size,
        size: span.size - size,
        isFree: true,
        below: span,
        above,
      };
      span.above = above!.below = rest;
      span.size = size;
      this.keep(rest);
    }
    return span;
  }

  private extend(size: number, bytes: number): Span {
    const { memory, top, last } = this;
    const needed = top + size;
    if (needed > memory.size) {
      const ample = needed + Math.max(leastGrowth, memory.size / 4);
      if (!memory.growTo(ample) && !memory.growTo(needed)) {
        throw new OutOfMemoryError(
          `Out of memory: ${mebibytes(bytes)} more do not fit beside the ` +
            `${mebibytes(this.liveBytes)} in use. ${memory.limit}`,
        );
      }
    }
    this.last = { address: top, size, isFree: false, below: last, above: undefined };
    if (last) last.above = this.last;
    return this.last;
  }

  private keep(span: Span): void {
    span.isFree = true;
    this.holes.splice(this.rank(span.size, span.address), 0, span);
  }

  private take(span: Span): Span {
    span.isFree = false;
    this.holes.splice(this.rank(span.size, span.address), 1);
    return span;
  }

  /** How many holes sort before one of this size and address. */
  private rank(size: number, address: number): number {
    let low = 0;
    let high = this.holes.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      const hole = this.holes[middle];
      if ((hole.size - size || hole.address - address) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

function absorbAbove(span: Span, above: Span): Span {
  span.size += above.size;
  span.above = above.above;
  if (span.above) span.above.below = span;
  return span;
}

export function mebibytes(bytes: number): string {
  return `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}
