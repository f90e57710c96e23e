import { encode, hostArray } from '../../ir/storage.ts';
import { sizeOf, type TensorType } from '../../ir/types.ts';
import type { DeviceBuffer, Eventually } from '../../runtime/backend.ts';
import { Copies } from './copies.ts';
import { isCpu, type Engine } from './engine.ts';
import { after, enqueue, isIdle } from './queue.ts';

/** The host keeps its copy of a tensor this small when the tensor moves to a device. */
const keptOnHostBytes = 4096;
/** A result this small is cheaper to copy off a CPU device than to have a finalizer for. */
const untrackedBytes = 256;

/** One number, repeated. It takes no memory until something reads it. */
export interface Fill {
  readonly type: TensorType;
  readonly value: number;
}

/**
 * The elements of one or more tensors. `holders` and `pendingWrites` are as of the latest call;
 * all else is as of the job now running, and the methods that say "job" belong inside one.
 */
export class Storage {
  /** A program may overwrite storage that has one holder. */
  holders = 1;
  pendingWrites = 0;
  fill: Fill | undefined;
  /** Why the job that should have produced this did not. */
  failure: { readonly error: unknown } | undefined;
  private readonly copies = new Copies();
  /** What this is a copy of, until the copy has settled on a device. */
  private original: Storage | undefined;
  private wasLent = false;
  private isPinned = false;

  static of(bytes: Uint8Array): Storage {
    const storage = new Storage();
    storage.copies.host = bytes;
    return storage;
  }

  static filled(fill: Fill): Storage {
    const storage = new Storage();
    storage.fill = fill;
    return storage;
  }

  share(): this {
    this.holders++;
    return this;
  }

  release(): void {
    if (--this.holders > 0) return;
    enqueue(() => {
      this.copies.free();
      this.dropOriginal();
    });
  }

  /** Trades one hold on this for storage of its own, which is copied when a job first needs it. */
  fork(): Storage {
    const fork = new Storage();
    fork.original = this;
    return fork;
  }

  /** The bytes, where they can be had without waiting. They must not be written to. */
  peek(): Uint8Array | undefined {
    if (this.pendingWrites > 0 || this.failure) return undefined;
    if (this.original) return this.original.peek();
    const isReady = this.fill || this.copies.host || (isIdle() && this.copies.isAtHand);
    return isReady ? (this.read() as Uint8Array) : undefined;
  }

  /** Job: the bytes, which must not be written to. */
  read(): Eventually<Uint8Array> {
    if (this.failure) throw this.failure.error;
    if (this.original) return this.original.read();
    if (!this.fill) return this.copies.read();
    const { type, value } = this.fill;
    return encode(hostArray(type.dtype, sizeOf(type.shape)).fill(value), type.dtype);
  }

  /** Job: bytes that the caller may keep and change. */
  readCopy(): Eventually<Uint8Array> {
    if (this.original) return this.original.readCopy();
    return this.copies.host?.slice() ?? this.read();
  }

  /** Job: a buffer on `engine` that lasts as long as this storage. */
  bufferOn(engine: Engine): Eventually<DeviceBuffer> {
    return (
      this.copies.on(engine) ??
      after(this.copyTo(engine), (buffer) => {
        this.copies.add(this, engine, buffer);
        return buffer;
      })
    );
  }

  /**
   * Job: a buffer for one run. A batch is used once, so the first is only a loan, which is added
   * to `loans` for the caller to free.
   */
  lend(engine: Engine, loans: DeviceBuffer[]): Eventually<DeviceBuffer> {
    if (this.wasLent || this.copies.on(engine)) {
      return after(this.bufferOn(engine), (buffer) => {
        this.markUsed(engine);
        return buffer;
      });
    }
    this.wasLent = true;
    return after(this.copyTo(engine), (buffer) => {
      loans.push(buffer);
      return buffer;
    });
  }

  /**
   * Job: makes `engine` the one device that holds this. A GPU owns up to a failed upload only when
   * the buffer is used, so the host keeps the bytes until a run there has succeeded.
   */
  moveTo(engine: Engine): Eventually<void> {
    if (isCpu(engine)) return after(this.bufferOn(engine), () => this.settleOn(engine));
    const needsBackup = !this.fill && !this.copies.on(engine);
    return after(needsBackup ? this.read() : this.copies.host, (bytes) => {
      this.copies.host = bytes;
      if (needsBackup) this.dropOriginal();
      return after(this.bufferOn(engine), () => this.copies.keepOnly(engine));
    });
  }

  /** Job: lets go of everything but the buffer that `bufferOn` gave for `engine`. */
  settleOn(engine: Engine): void {
    this.isPinned = true;
    this.dropOriginal();
    this.copies.keepOnly(engine);
    if ((this.copies.host?.length ?? 0) > keptOnHostBytes) this.copies.host = undefined;
  }

  /** Job: after a failed run, frees a copy on `engine`, which a GPU may never really have made. */
  withdrawFrom(engine: Engine): void {
    if (this.original || this.fill || this.copies.hasOtherThan(engine)) this.copies.drop(engine);
  }

  /** Job: takes a program's result. */
  receive(engine: Engine, buffer: DeviceBuffer): void {
    if (isCpu(engine) && buffer.bytes <= untrackedBytes) {
      this.copies.host = engine.backend.read(buffer) as Uint8Array;
      engine.backend.free(buffer);
    } else {
      this.copies.add(this, engine, buffer);
      this.markUsed(engine);
    }
  }

  /** Job: takes a result that was computed on the host. */
  receiveBytes(bytes: Uint8Array): void {
    this.copies.host = bytes;
  }

  /** Job: a program has written to the buffer that this settled on, so nothing else is current. */
  markOverwritten(): void {
    this.copies.host = undefined;
    this.fill = undefined;
  }

  private markUsed(engine: Engine): void {
    if (!this.isPinned && isCpu(engine)) this.copies.markUsed();
  }

  private dropOriginal(): void {
    this.original?.release();
    this.original = undefined;
  }

  private copyTo(engine: Engine): Eventually<DeviceBuffer> {
    if (this.original) return this.original.copyTo(engine);
    const { backend } = engine;
    const source = this.copies.on(engine);
    if (source) {
      const buffer = backend.allocate(source.bytes);
      backend.copy(source, buffer);
      return buffer;
    }
    return after(this.read(), (bytes) => {
      const buffer = backend.allocate(bytes.length);
      backend.write(buffer, bytes);
      return buffer;
    });
  }
}
