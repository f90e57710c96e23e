import type { DeviceBuffer, MemoryUse } from '../backend.ts';
import { fine, type Connection, type Outcome } from './connection.ts';

/** WebGPU's buffer usage flags. Dawn does not make `GPUBufferUsage` a global. */
export const usage = { mapRead: 0x1, copySource: 0x4, copyDestination: 0x8, storage: 0x80 };

/** A GPUBuffer, which the pool may hand out many times. */
export interface Block {
  /** Never used twice, so that it can key bind groups. */
  readonly id: number;
  readonly buffer: GPUBuffer;
  readonly size: number;
  readonly created: Outcome;
  /** False for the user's own buffer, and for one whose creation failed. */
  isReusable: boolean;
}

export interface Allocation extends DeviceBuffer {
  block: Block;
  offset: number;
  /** Set while the block is a slab's, and not its own. */
  lodging?: Lodging;
  readonly isBorrowed: boolean;
  /** Whether the user holds the GPUBuffer, so that the contents must stay there. */
  isPinned: boolean;
  /** Whether the contents can be trusted. WebGPU itself reads a failed buffer as zeros. */
  filled: Outcome;
}

/** A slab, and the allocations that lie in it. */
export interface Lodging {
  readonly slab: Allocation;
  /** Equal where the places in two slabs are. */
  readonly layout: string;
  /** By offset. */
  readonly tenants: Map<number, Allocation>;
  /** Its tenants and the runs that use it. The last to leave frees it. */
  holds: number;
}

/** The pool may keep this much, or as much as was ever live at once if that is more. */
const leastPoolBytes = 64 * 2 ** 20;
const maxPoolBlocks = 4096;
/** Less room than this in a slab is not worth moving its tenants for. */
const leastWasteBytes = 2 ** 18;

/** Allocates buffers, counts them, and keeps freed ones for the next request of their size. */
export class BufferPool {
  private readonly connection: Connection;
  readonly maxBindingBytes: number;
  private readonly live = new Set<DeviceBuffer>();
  /** Slabs that a tenant has left since `takeStragglers` last looked. */
  private readonly thinned = new Set<Lodging>();
  /** Free blocks, oldest first. */
  private readonly idle = new Set<Block>();
  private readonly idleBySize = new Map<number, Block[]>();
  private idleBytes = 0;
  private liveBytes = 0;
  private peakBytes = 0;
  private blocks = 0;

  constructor(connection: Connection, maxBindingBytes: number) {
    this.connection = connection;
    this.maxBindingBytes = maxBindingBytes;
  }

  allocate(requested: number): Allocation {
    const bytes = this.checkedSize(requested);
    // WebGPU cannot bind a buffer that is too small for one entry of a shader's array.
    const size = bytes || 16;
    const block = this.reuse(size) ?? this.create(size);
    this.count(bytes);
    return this.register(bytes, block, false);
  }

  wrap(buffer: GPUBuffer, requested: number): Allocation {
    const bytes = this.checkedSize(requested);
    const needed = usage.storage | usage.copySource;
    if ((buffer.usage & needed) !== needed) {
      throw new TypeError('A GPUBuffer needs the usages STORAGE and COPY_SRC to hold a tensor.');
    }
    if (buffer.size < bytes) {
      throw new RangeError(`The GPUBuffer has ${buffer.size} bytes; the tensor needs ${bytes}.`);
    }
    const size = Math.max(4, bytes);
    const block = { id: this.blocks++, buffer, size, created: fine, isReusable: false };
    return this.register(bytes, block, true);
  }

  /** The allocation that a buffer is, if it is live and of this device. */
  resolve(buffer: DeviceBuffer): Allocation {
    this.connection.assertOpen();
    if (this.live.has(buffer)) return buffer as Allocation;
    throw new Error('This buffer was freed, or belongs to another device.');
  }

  free(buffer: DeviceBuffer): void {
    if (this.live.delete(buffer)) this.vacate(buffer as Allocation);
  }

  openLodging(bytes: number, layout: string): Lodging {
    return { slab: this.allocate(bytes), layout, tenants: new Map(), holds: 0 };
  }

  /** For an allocation whose contents have been copied to that place. */
  moveIn(allocation: Allocation, lodging: Lodging, offset: number): void {
    this.vacate(allocation);
    Object.assign(allocation, { block: lodging.slab.block, offset, lodging });
    lodging.tenants.set(offset, allocation);
    lodging.holds++;
  }

  /** For a tenant whose contents have been copied to `home`, which it takes the place of. */
  moveOut(tenant: Allocation, home: Allocation): void {
    this.vacate(tenant);
    Object.assign(tenant, { block: home.block, offset: 0 });
    this.live.delete(home);
  }

  leave(lodging: Lodging): void {
    if (--lodging.holds > 0) return;
    this.thinned.delete(lodging);
    this.free(lodging.slab);
  }

  /** The tenants that keep a mostly empty slab from being freed. */
  takeStragglers(): Allocation[] {
    const stragglers = [...this.thinned].flatMap(({ slab, tenants }) => {
      const used = [...tenants.values()].reduce((sum, { bytes }) => sum + bytes, 0);
      return slab.bytes - used > Math.max(used, leastWasteBytes) ? [...tenants.values()] : [];
    });
    this.thinned.clear();
    return stragglers;
  }

  /** Adds to the live bytes, for memory that is not in a buffer too. */
  count(bytes: number): void {
    this.liveBytes += bytes;
    this.peakBytes = Math.max(this.peakBytes, this.liveBytes);
  }

  memory(): MemoryUse {
    return { liveBytes: this.liveBytes, peakBytes: this.peakBytes };
  }

  trim(): void {
    this.shrinkTo(0);
  }

  dispose(): void {
    for (const buffer of this.live) this.free(buffer);
    this.trim();
  }

  /** A larger buffer can be bound only in parts. */
  checkBinding(bytes: number): void {
    if (bytes > this.maxBindingBytes)
      throw tooLarge(bytes, this.maxBindingBytes, 'maxStorageBufferBindingSize');
  }

  private checkedSize(bytes: number): number {
    this.connection.assertOpen();
    const { maxBufferSize } = this.connection.device.limits;
    if (bytes > maxBufferSize) throw tooLarge(bytes, maxBufferSize, 'maxBufferSize');
    return Math.ceil(bytes / 4) * 4;
  }

  private register(bytes: number, block: Block, isBorrowed: boolean): Allocation {
    const filled = block.created;
    const allocation = { bytes, block, offset: 0, isBorrowed, isPinned: isBorrowed, filled };
    this.live.add(allocation);
    return allocation;
  }

  private vacate(allocation: Allocation): void {
    const { block, bytes, isBorrowed, lodging, offset } = allocation;
    if (isBorrowed) return;
    if (lodging) {
      allocation.lodging = undefined;
      lodging.tenants.delete(offset);
      this.thinned.add(lodging);
      return this.leave(lodging);
    }
    this.count(-bytes);
    if (!block.isReusable || this.connection.hasEnded) return block.buffer.destroy();
    this.idle.add(block);
    this.idleBytes += block.size;
    const peers = this.idleBySize.get(block.size);
    if (peers) peers.push(block);
    else this.idleBySize.set(block.size, [block]);
    this.shrinkTo(Math.max(leastPoolBytes, this.peakBytes));
  }

  private reuse(size: number): Block | undefined {
    const block = this.idleBySize.get(size)?.at(-1);
    if (block) this.withdraw(block);
    return block;
  }

  private create(size: number): Block {
    const flags = usage.storage | usage.copySource | usage.copyDestination;
    const [buffer, created] = this.connection.attempt(() =>
      this.connection.device.createBuffer({ size, usage: flags }),
    );
    const block = { id: this.blocks++, buffer, size, created, isReusable: true };
    void created.then((error) => {
      if (!error) return;
      block.isReusable = false;
      // This makes room for another try, and drops the block if it is already back in the pool.
      this.trim();
    });
    return block;
  }

  private shrinkTo(bytes: number): void {
    for (const block of this.idle) {
      if (this.idleBytes <= bytes && this.idle.size <= maxPoolBlocks) return;
      this.withdraw(block);
      block.buffer.destroy();
    }
  }

  private withdraw(block: Block): void {
    const peers = this.idleBySize.get(block.size)!;
    peers.splice(peers.lastIndexOf(block), 1);
    if (peers.length === 0) this.idleBySize.delete(block.size);
    this.idle.delete(block);
    this.idleBytes -= block.size;
  }
}

function tooLarge(bytes: number, limit: number, name: string): RangeError {
  return new RangeError(
    `A tensor of ${bytes} bytes is over this WebGPU device's limit of ${limit} (${name}). ` +
      "Use smaller batches, or the 'wasm' or 'native' device.",
  );
}
