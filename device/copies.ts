import type { ByteRange, DeviceBuffer, Eventually } from '../runtime/backend.ts';
import { isCpu, type Engine } from './engine.ts';
import { account, forget, freeWith, pressure, type Resource } from './garbage.ts';
import { Queue } from './queue.ts';

/** What a buffer costs besides its bytes, so that many small ones also bring on a collection. */
const overheadBytes = 1024;
/** The newest results are the likeliest to be read next. */
const neverSpilled = 8;
/** Spilling copies, so it waits until a collection is well overdue, and then does a batch. */
const spillAt = 2;
const spillDownTo = 1.5;

/** Results on a CPU that nobody asked to keep there. */
const spillable = new Set<Copies>();
let uses = 0;

/**
 * The places that hold one tensor's bytes, all alike. It never refers to its owner, so that it can
 * outlive the owner and be freed. Use it only from jobs that have its queue.
 */
export class Copies implements Resource {
  readonly queue = new Queue();
  host: Uint8Array | undefined;
  lastUse = 0;
  private readonly buffers = new Map<Engine, DeviceBuffer>();

  /** The only buffer, once it is pinned. A call asks each weight for it, and a lookup would miss the cache. */
  private pinnedOn: Engine | undefined;
  private pinned: DeviceBuffer | undefined;

  on(engine: Engine): DeviceBuffer | undefined {
    return engine === this.pinnedOn ? this.pinned : this.buffers.get(engine);
  }

  add(owner: object, engine: Engine, buffer: DeviceBuffer): void {
    this.pinnedOn = undefined;
    if (this.buffers.size === 0) freeWith(owner, this);
    this.buffers.set(engine, buffer);
    account(buffer.bytes + overheadBytes);
  }

  /** Whether `read` would answer at once. */
  get isAtHand(): boolean {
    return this.host !== undefined || [...this.buffers.keys()].some(isCpu);
  }

  /** The bytes with no copy, where the host can see them. Use them at once. */
  view(): Uint8Array | undefined {
    if (this.host) return this.host;
    for (const [{ backend }, buffer] of this.buffers) if (backend.view) return backend.view(buffer);
    return undefined;
  }

  /** The bytes, which are the host's own where it has any. */
  read(range?: ByteRange, into?: Uint8Array): Eventually<Uint8Array> {
    if (this.host) return within(this.host, range);
    const places = [...this.buffers];
    const [engine, buffer] = places.find(([engine]) => isCpu(engine)) ?? places[0];
    return engine.backend.read(buffer, range, into);
  }

  /** Frees the buffers of all other devices, and pins the one that is left. */
  keepOnly(kept: Engine | undefined): void {
    if (kept && kept === this.pinnedOn) return;
    spillable.delete(this);
    for (const engine of this.buffers.keys()) if (engine !== kept) this.drop(engine);
    [this.pinnedOn, this.pinned] = [kept, kept && this.buffers.get(kept)];
  }

  hasOtherThan(engine: Engine): boolean {
    return this.host !== undefined || [...this.buffers.keys()].some((other) => other !== engine);
  }

  drop(engine: Engine): void {
    const buffer = this.buffers.get(engine);
    if (!buffer) return;
    spillable.delete(this);
    this.pinnedOn = undefined;
    this.buffers.delete(engine);
    if (this.buffers.size === 0) forget(this);
    account(-buffer.bytes - overheadBytes);
    engine.backend.free(buffer);
  }

  /** Lets these bytes be spilled, after all that were used before them. */
  markUsed(): void {
    this.pinnedOn = undefined;
    this.lastUse = uses++;
    spillable.add(this);
  }

  free(): void {
    this.keepOnly(undefined);
    this.host = undefined;
  }
}

export function within(bytes: Uint8Array, range?: ByteRange): Uint8Array {
  return range ? bytes.subarray(range.offset, range.offset + range.bytes) : bytes;
}

/**
 * No finalizer runs during a synchronous loop, so its dead results would fill the device. Moved to
 * plain arrays that only their tensors refer to, they are collected like any other object.
 */
export function spill(): void {
  if (pressure() < spillAt) return;
  const oldestFirst = [...spillable].sort((a, b) => a.lastUse - b.lastUse);
  for (const copies of oldestFirst.slice(0, -neverSpilled)) {
    if (pressure() < spillDownTo) return;
    if (copies.queue.user) continue;
    const bytes = copies.read() as Uint8Array;
    copies.free();
    copies.host = bytes;
  }
}
