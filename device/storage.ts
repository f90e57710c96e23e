import { paddedBytes } from '../ir/storage.ts';
import type { ByteRange, DeviceBuffer, Eventually, Supply } from '../runtime/backend.ts';
import { OutOfMemoryError } from '../runtime/errors.ts';
import { Copies, within } from './copies.ts';
import { isCpu, type Engine } from './engine.ts';
import { after, observeFailure } from './eventually.ts';
import { abandon, untrackedBytes } from './garbage.ts';
import { enqueue, Queue } from './queue.ts';
import { type Source, writeSource } from './sources.ts';

/** The host keeps its copy of a tensor this small when the tensor moves to a device. */
const keptOnHostBytes = 4096;
/** A tensor this large lets go of the host's copy as soon as a CPU device has it. */
const movedAtOnceBytes = 2 ** 18;

interface Failure {
  readonly error: unknown;
}

/**
 * The elements of one or more tensors. `holders` and `isPending` are as of the latest call;
 * all else is as of the job now running, and the methods that say "job" belong inside one.
 */
export class Storage {
  /** A program may overwrite storage that has one holder. */
  holders = 1;
  source: Source | undefined;
  /** Where `readSource` should put it: the home of a tensor that it was assigned to. */
  destination: Engine | undefined;
  private ownFailure: Failure | undefined;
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

  static from(source: Source): Storage {
    const storage = new Storage();
    storage.source = source;
    return storage;
  }

  get queue(): Queue {
    return this.copies.queue;
  }

  /** Whether a job that writes it has yet to finish. */
  get isPending(): boolean {
    return this.queue.writer !== undefined;
  }

  /** Why the job that should have produced this did not. */
  get failure(): Failure | undefined {
    return this.ownFailure ?? this.original?.failure;
  }

  /** Adds what a job that reads this must claim. */
  queuesInto(queues: Queue[] = []): Queue[] {
    queues.push(this.queue);
    return this.original?.queuesInto(queues) ?? queues;
  }

  share(): this {
    this.holders++;
    return this;
  }

  release(): void {
    if (--this.holders > 0) return;
    enqueue({ writes: [this.queue] }, () => {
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
    if (this.isPending || this.failure) return undefined;
    if (this.original) return this.original.peek();
    return this.source || this.copies.isAtHand ? (this.read() as Uint8Array) : undefined;
  }

  /** Like `peek`, but never a copy. Use them at once. */
  view(): Uint8Array | undefined {
    if (this.isPending || this.failure || this.source) return undefined;
    return this.original ? this.original.view() : this.copies.view();
  }

  /** Takes what its source holds, after which it needs the source no more. */
  readSource(): Eventually<void> {
    const { destination } = this;
    return enqueue({ reads: this.queuesInto(destination && [destination.queue]) }, () => {
      if (!this.source || this.source.value !== undefined || this.holders === 0) return;
      if (destination && isCpu(destination)) return this.moveTo(destination);
      this.copies.host = this.read() as Uint8Array;
      this.source = undefined;
    });
  }

  /** The bytes as of this call, which the caller may keep and change. */
  copyOut(range?: ByteRange): Eventually<Uint8Array> {
    // In a list, so that the queue moves on while a GPU is still sending the bytes.
    const reading = enqueue({ reads: this.queuesInto() }, () => [this.readCopy(range)]);
    return after(reading, ([bytes]) => bytes);
  }

  /** Fills `into` with the first bytes as of this call. */
  copyInto(into: Uint8Array): Eventually<void> {
    const range = { offset: 0, bytes: paddedBytes(into.length) };
    const fill = (bytes: Uint8Array): void => {
      if (bytes !== into) into.set(bytes.subarray(0, into.length));
    };
    const filling = enqueue({ reads: this.queuesInto() }, () => [
      after(this.read(range, range.bytes === into.length ? into : undefined), fill),
    ]);
    return after(filling, ([done]) => done);
  }

  /** New storage with some of these bytes, taken on the host. Many go straight to a CPU `destination`. */
  part({ offset, bytes }: ByteRange, destination?: Engine): Storage {
    const part = new Storage();
    const read = (): Eventually<void> => {
      const isDirect = destination && !this.failure && this.copies.view();
      const buffer = isDirect && roomOn(destination, bytes);
      if (buffer) {
        part.copies.add(part, destination, buffer);
        // Allocating may have moved the bytes.
        return destination.backend.write(buffer, within(this.copies.view()!, { offset, bytes }));
      }
      return after(this.readCopy({ offset, bytes }), (data) => {
        part.copies.host = bytes % 4 === 0 ? data : new Uint8Array(paddedBytes(bytes));
        if (part.copies.host !== data) part.copies.host.set(data);
      });
    };
    enqueue({ reads: this.queuesInto(), writes: [part.queue] }, () =>
      observeFailure(read, (error) => part.fail(error)),
    );
    return part;
  }

  /** Job: its buffer on `engine`, if it has one already. */
  on(engine: Engine): DeviceBuffer | undefined {
    return this.copies.on(engine);
  }

  /** Job: its source, if that can stand in for a buffer that `engine` does not have. */
  supplyFor(engine: Engine): Supply | undefined {
    return this.source?.isLasting && !this.copies.on(engine) ? (this.source as Supply) : undefined;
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

  /** Job: `bufferOn`, for a run that will leave it there. Holding all weights twice would be too much. */
  bringTo(engine: Engine): Eventually<DeviceBuffer> {
    return after(this.bufferOn(engine), (buffer) => {
      if (isCpu(engine) && buffer.bytes >= movedAtOnceBytes) this.settleOn(engine);
      return buffer;
    });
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
    const needsBackup = this.source?.value === undefined && !this.copies.on(engine);
    return after(needsBackup ? this.read() : this.copies.host, (bytes) => {
      this.copies.host = bytes;
      if (needsBackup) {
        this.dropOriginal();
        this.source = undefined;
      }
      return after(this.bufferOn(engine), () => this.copies.keepOnly(engine));
    });
  }

  /** Job: lets go of everything but the buffer that `bufferOn` gave for `engine`. */
  settleOn(engine: Engine): void {
    this.isPinned = true;
    this.dropOriginal();
    this.copies.keepOnly(engine);
    if (this.source?.value === undefined) this.source = undefined;
    if ((this.copies.host?.length ?? 0) <= keptOnHostBytes) return;
    abandon(this.copies.host!.length);
    this.copies.host = undefined;
  }

  /** Job: after a failed run, frees a copy on `engine`, which a GPU may never really have made. */
  withdrawFrom(engine: Engine): void {
    if (this.original || this.source || this.copies.hasOtherThan(engine)) this.copies.drop(engine);
  }

  /** Job: takes a program's result. */
  receive(engine: Engine, buffer: DeviceBuffer): void {
    if (isCpu(engine) && buffer.bytes <= untrackedBytes()) {
      this.copies.host = engine.backend.read(buffer) as Uint8Array;
      engine.backend.free(buffer);
    } else {
      this.copies.add(this, engine, buffer);
      this.markUsed(engine);
    }
  }

  /** Job: there will be no result. */
  fail(error: unknown): void {
    this.ownFailure = { error };
  }

  /** Job: a program has written to the buffer that this settled on, so nothing else is current. */
  markOverwritten(): void {
    this.copies.host = undefined;
    this.source = undefined;
  }

  /** The bytes, which must not be written to. */
  private read(range?: ByteRange, into?: Uint8Array): Eventually<Uint8Array> {
    if (this.failure) throw this.failure.error;
    if (this.original) return this.original.read(range, into);
    const { source } = this;
    return source
      ? source.read(range ?? { offset: 0, bytes: source.bytes })
      : this.copies.read(range, into);
  }

  private readCopy(range?: ByteRange): Eventually<Uint8Array> {
    if (this.original) return this.original.readCopy(range);
    return this.copies.host ? within(this.copies.host, range).slice() : this.read(range);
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
    const { source } = this;
    const resident = this.copies.on(engine);
    if (resident ?? source) {
      const buffer = backend.allocate((resident ?? source)!.bytes);
      const view = source?.fill && backend.view?.(buffer);
      if (resident) backend.copy(resident, buffer);
      else if (view) source!.fill!(view.subarray(0, source!.bytes));
      else writeSource(backend, buffer, source!);
      return buffer;
    }
    return after((!this.failure && this.copies.view()) || this.read(), (bytes) => {
      const buffer = backend.allocate(bytes.length);
      backend.write(buffer, bytes);
      return buffer;
    });
  }
}

/** Where a device is full, the host keeps the bytes, so that only the call which needs them fails. */
function roomOn(engine: Engine, bytes: number): DeviceBuffer | undefined {
  if (!isCpu(engine) || bytes < movedAtOnceBytes || bytes % 4 !== 0) return undefined;
  try {
    return engine.backend.allocate(bytes);
  } catch (error) {
    if (error instanceof OutOfMemoryError) return undefined;
    throw error;
  }
}
