import type { Program } from '../../ir/program.ts';
import type { CpuSpec } from '../../ir/target-spec.ts';
import type { Eventually } from '../backend.ts';
import type { PlanRun, Runner } from '../cpu/runner.ts';
import type { Heap, HeapBuffer } from '../cpu/heap.ts';
import {
  type Place,
  type PlannedDispatch,
  type PlanStep,
  type RunPlan,
  workspaceSlot,
} from '../cpu/plan.ts';
import { type KernelCache, type LoadedKernel, warmUp } from './kernels.ts';
import type { WasmMemory } from './memory.ts';
import type { WorkerPool, Workspace } from './pool.ts';

/** What a backend lends to each of its programs. */
export interface WasmHost {
  readonly target: CpuSpec;
  readonly memory: WasmMemory;
  readonly heap: Heap;
  readonly kernels: KernelCache;
  /** Starts the workers if need be. */
  pool(): WorkerPool;
  checkOpen(): void;
}

interface Run extends Workspace {
  readonly addresses: Float64Array;
  readonly milliseconds: Float64Array | undefined;
  readonly pool: WorkerPool | undefined;
  readonly costs: readonly number[];
}

/** In microseconds. A shorter kernel can wait until the engine finds it hot. */
const worthWarming = 50;

/** A kernel this long is called in parts, so that its first run picks up optimised code. */
const worthSplitting = 2000;
const parts = 16;

/** Walks a plan on the calling thread, which shares the larger kernels with the pool. */
export class WasmRunner implements Runner {
  private readonly host: WasmHost;
  private readonly kernels: LoadedKernel[] = [];
  /** The kernels that no other program has warmed up, nor this one so far. */
  private readonly cold = new Set<LoadedKernel>();
  /** The addresses of the current dispatch's arguments. */
  private readonly table: HeapBuffer;

  constructor(host: WasmHost, program: Program) {
    this.host = host;
    const mostArgs = program.kernels.reduce((most, { writes }) => Math.max(most, writes.length), 0);
    this.table = host.heap.allocate(4 * mostArgs);
    try {
      for (const { code } of program.kernels) {
        const kernel = host.kernels.acquire(code as Uint8Array);
        this.kernels.push(kernel);
        if (kernel.users === 1) this.cold.add(kernel);
      }
      // Any call may be a long one, and should not be the one to wait for this.
      if (program.named)
        this.ready(
          host.target.threads > 1,
          this.kernels.map(() => Infinity),
        );
    } catch (error) {
      this.dispose();
      throw error;
    }
  }

  prepare({ steps, scratchBytes, isParallel, costs }: RunPlan): PlanRun {
    const { host } = this;
    this.ready(isParallel, costs);
    return (addresses, milliseconds) => {
      host.checkOpen();
      const pool = isParallel ? host.pool() : undefined;
      pool?.wake();
      const [table, scratch] = [this.table.address, addresses[workspaceSlot]];
      return drive(
        this.walk(steps, { table, scratch, scratchBytes, addresses, milliseconds, pool, costs }),
      );
    };
  }

  dispose(): void {
    for (const kernel of this.kernels) this.host.kernels.release(kernel);
    this.host.heap.free(this.table);
  }

  private ready(isParallel: boolean, costs: readonly number[]): void {
    if (isParallel) this.host.pool();
    this.kernels.forEach((kernel, index) => {
      if (isParallel) this.host.kernels.publish(kernel);
      if (costs[index] >= worthWarming && this.cold.delete(kernel)) warmUp(kernel);
    });
  }

  /** Yields only when a worker is slow to finish, which is rare. */
  private *walk(steps: readonly PlanStep[], run: Run): Generator<Promise<void>, void> {
    const { memory } = this.host;
    for (let at = 0; at < steps.length; at++) {
      const step = steps[at];
      switch (step.kind) {
        case 'dispatch': {
          const start = run.milliseconds ? performance.now() : 0;
          const unfinished = this.dispatch(step, run);
          if (unfinished) yield unfinished;
          if (run.milliseconds) run.milliseconds[step.index] += performance.now() - start;
          break;
        }
        case 'copy':
          memory.copy(addressOf(step.from, run), addressOf(step.to, run), step.bytes);
          break;
        case 'repeat':
          for (let round = 0; round < step.count; round++) {
            if (step.condition && memory.words[addressOf(step.condition, run) / 4] === 0) break;
            yield* this.walk(step.steps, run);
          }
          break;
        case 'branch': {
          const holds = memory.words[addressOf(step.condition, run) / 4] !== 0;
          yield* this.walk(holds ? step.ifTrue : step.ifFalse, run);
        }
      }
    }
  }

  private dispatch(step: PlannedDispatch, run: Run): Eventually<void> {
    const { args, tasks, chunks } = step;
    const { words } = this.host.memory;
    const table = run.table / 4;
    for (let at = 0; at < args.length; at++) words[table + at] = addressOf(args[at], run);
    const kernel = this.kernels[step.kernel];
    if (chunks > 1) return run.pool!.run(kernel, step, run);
    const size = run.costs[step.kernel] < worthSplitting ? tasks : Math.ceil(tasks / parts);
    for (let begin = 0; begin < tasks; begin += size) {
      kernel.run(run.table, run.scratch, begin, Math.min(begin + size, tasks));
    }
  }
}

function addressOf({ slot, offset }: Place, { addresses }: Run): number {
  return addresses[slot] + offset;
}

/** Runs a walk to its end, staying synchronous unless it yields. */
function drive(walk: Generator<Promise<void>, void>): Eventually<void> {
  const { done, value } = walk.next();
  if (!done) return value.then(() => drive(walk));
}
