import type { Eventually } from '../backend.ts';
import { claimDivisor, spinMilliseconds, type PlannedDispatch } from '../cpu/plan.ts';
import { isNode } from '../platform.ts';
import type { LoadedKernel } from './kernels.ts';
import type { WasmMemory } from './memory.ts';
import { rangeSpacing, word } from './protocol.ts';
import { startWorker, type PoolWorker } from './worker.ts';

/** Where a run's kernels find their arguments, and each thread its scratch. */
export interface Workspace {
  readonly table: number;
  readonly scratch: number;
  readonly scratchBytes: number;
}

/** A worker's death is heard only through the event loop, so no wait blocks for longer. */
const patienceMilliseconds = 50;

/** A page's main thread may not sleep. */
const maySleep = isNode || typeof document === 'undefined';

/** Workers that help the calling thread with one kernel at a time; see protocol.ts. */
export class WorkerPool {
  /** Set once a worker has died or the pool has been stopped. A new pool must take over. */
  loss: { readonly cause: unknown } | undefined;
  private readonly memory: WasmMemory;
  private readonly threads: number;
  private readonly control: Int32Array;
  private readonly workers: PoolWorker[] = [];

  constructor(memory: WasmMemory, threads: number) {
    this.memory = memory;
    this.threads = threads;
    const words = word.ranges + threads * rangeSpacing;
    const control = (this.control = new Int32Array(new SharedArrayBuffer(4 * words)));
    const onDeath = (cause: unknown): void => void (this.loss ??= { cause });
    try {
      for (let thread = 1; thread < threads; thread++) {
        this.workers.push(startWorker({ memory: memory.wasm, control, thread, threads }, onDeath));
      }
    } catch (error) {
      console.warn(`tracefuse could not start its Wasm threads, and will run slower: ${error}`);
    }
  }

  /** Whether any worker has ever got as far as waiting for work. */
  get hasServed(): boolean {
    return Atomics.load(this.control, word.started) > 0;
  }

  /** Sets sleeping workers spinning. */
  wake(): void {
    const { control } = this;
    Atomics.add(control, word.epoch, 1);
    if (Atomics.load(control, word.sleepers) > 0) Atomics.notify(control, word.epoch);
  }

  run(kernel: LoadedKernel, dispatch: PlannedDispatch, frame: Workspace): Eventually<void> {
    this.describe(kernel, dispatch, frame);
    const { control, threads } = this;
    const { chunks } = dispatch;
    Atomics.store(control, word.pending, chunks);
    for (let thread = 0; thread < threads; thread++) {
      const first = Math.ceil((thread * chunks) / threads);
      const end = Math.ceil(((thread + 1) * chunks) / threads);
      Atomics.store(control, word.ranges + thread * rangeSpacing, (first << 16) | end);
    }
    this.wake();
    Atomics.sub(control, word.pending, this.work(kernel, dispatch, frame));
    return this.awaitWorkers() ? this.checkSuccess() : this.keepWaiting();
  }

  async stop(): Promise<void> {
    this.loss ??= { cause: 'the device was disposed' };
    await Promise.all(this.workers.map((worker) => worker.terminate()));
  }

  private describe(kernel: LoadedKernel, dispatch: PlannedDispatch, frame: Workspace): void {
    const { control } = this;
    control[word.slot] = kernel.slot;
    control[word.serial] = kernel.serial;
    control[word.codeAddress] = kernel.published!.address;
    control[word.codeBytes] = kernel.code.length;
    control[word.memoryPages] = this.memory.pages;
    control[word.table] = frame.table;
    control[word.scratch] = frame.scratch;
    control[word.scratchBytes] = frame.scratchBytes;
    control[word.tasks] = dispatch.tasks;
    control[word.chunks] = dispatch.chunks;
  }

  /** Claims and runs chunks until none is left, and returns how many it took. */
  private work(kernel: LoadedKernel, { tasks, chunks }: PlannedDispatch, frame: Workspace): number {
    const { control, threads } = this;
    let finished = 0;
    for (let owner = 0; owner < threads; owner++) {
      const at = word.ranges + owner * rangeSpacing;
      for (;;) {
        const range = Atomics.load(control, at);
        const first = range >> 16;
        const end = range & 0xffff;
        if (first === end) break;
        const count = Math.ceil((end - first) / claimDivisor);
        const rest = owner === 0 ? range + (count << 16) : range - count;
        if (Atomics.compareExchange(control, at, range, rest) !== range) continue;
        const claimed = owner === 0 ? first : end - count;
        const from = Math.floor((claimed * tasks) / chunks);
        const to = Math.floor(((claimed + count) * tasks) / chunks);
        try {
          kernel.run(frame.table, frame.scratch, from, to);
        } catch {
          Atomics.store(control, word.failed, 1);
        }
        finished += count;
      }
    }
    return finished;
  }

  /** Returns false if they still hold chunks when patience runs out. */
  private awaitWorkers(): boolean {
    const { control } = this;
    let start: number | undefined;
    for (let spins = 1; ; spins++) {
      const pending = Atomics.load(control, word.pending);
      if (pending === 0) return true;
      if (spins % 256 !== 0 && start === undefined) continue;
      start ??= performance.now();
      const waited = performance.now() - start;
      if (waited > patienceMilliseconds) return false;
      if (waited < spinMilliseconds || !maySleep) continue;
      // The worker may be waiting for this very core.
      Atomics.store(control, word.callerSleeps, 1);
      Atomics.wait(control, word.pending, pending, patienceMilliseconds);
      Atomics.store(control, word.callerSleeps, 0);
    }
  }

  private async keepWaiting(): Promise<void> {
    while (Atomics.load(this.control, word.pending) > 0) {
      if (this.loss) {
        // The others must not write to memory that the failed call gives up.
        await this.stop();
        throw interrupted(`a Wasm worker thread died (${this.loss.cause})`);
      }
      await new Promise((resolve) => setTimeout(resolve, 1));
    }
    this.checkSuccess();
  }

  private checkSuccess(): void {
    if (this.control[word.failed] === 0) return;
    this.control[word.failed] = 0;
    throw interrupted('a Wasm kernel trapped, or a worker could not load it');
  }
}

function interrupted(reason: string): Error {
  return new Error(
    `The call stopped part-way: ${reason}. Tensors that it assigns to may be partly updated, ` +
      'so restore them from a checkpoint. The device itself still works.',
  );
}
