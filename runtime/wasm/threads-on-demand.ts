import type { Eventually } from '../backend.ts';
import type { PlannedDispatch } from '../cpu/plan.ts';
import type { LoadedKernel } from './kernels.ts';
import type { WasmMemory } from './memory.ts';
import type { Workspace, WorkerPool as Pool } from './pool.ts';

/**
 * A pool whose code is fetched only by pages that can have threads. Until it arrives the caller
 * works alone, as it does until workers start. Node cannot wait so: a loop of awaits would never
 * let the import finish.
 */
export class WorkerPool implements Pick<Pool, keyof Pool> {
  private pool: Pool | undefined;
  private readonly opening: Promise<void>;

  constructor(memory: WasmMemory, threads: number) {
    this.opening = import('./pool.ts').then(
      (module) => void (this.pool = new module.WorkerPool(memory, threads)),
      (error) => console.warn(`tracefuse could not fetch its Wasm threads: ${error}`),
    );
  }

  get loss(): Pool['loss'] {
    return this.pool?.loss;
  }

  get hasServed(): boolean {
    return this.pool?.hasServed ?? false;
  }

  wake(): void {
    this.pool?.wake();
  }

  run(kernel: LoadedKernel, dispatch: PlannedDispatch, frame: Workspace): Eventually<void> {
    if (this.pool) return this.pool.run(kernel, dispatch, frame);
    kernel.run(frame.table, frame.scratch, 0, dispatch.tasks);
  }

  async stop(): Promise<void> {
    await this.opening;
    await this.pool?.stop();
  }
}
