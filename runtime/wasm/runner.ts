import type { Program } from '../../ir/program.ts';
import type { CpuSpec } from '../../ir/target-spec.ts';
import type { Eventually } from '../backend.ts';
import type { Runner } from '../cpu/executable.ts';
import type { Heap, HeapBuffer } from '../cpu/heap.ts';
import { microsecondsOf, workspaceSlot } from '../cpu/plan.ts';
import type { Place, RunPlan, PlannedDispatch, PlanStep } from '../cpu/plan.ts';
import { warmUp, type KernelCache, type LoadedKernel } from './kernels.ts';
import type { WasmMemory } from './memory.ts';
import type { Workspace, WorkerPool } from './pool.ts';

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
}

/** In microseconds. A shorter kernel can wait until the engine finds it hot. */
const worthWarming = 50;

/** A kernel this long is called in parts, so that its first run picks up optimised code. */
const worthSplitting = 2000;
const parts = 16;

/** Walks a plan on the calling thread, which shares the larger kernels with the pool. */
export class WasmRunner implements Runner {
  private readonly host: WasmHost;
  private readonly plan: RunPlan;
  private readonly kernels: LoadedKernel[] = [];
  private readonly costs: number[];
  /** The addresses of the current dispatch's arguments. */
  private readonly table: HeapBuffer;

  constructor(host: WasmHost, program: Program, plan: RunPlan) {
    this.host = host;
    this.plan = plan;
    this.costs = program.kernels.map((kernel) => microsecondsOf(kernel, host.target));
    const mostArgs = program.kernels.reduce((most, { writes }) => Math.max(most, writes.length), 0);
    this.table = host.heap.allocate(4 * mostArgs);
    try {
      if (plan.isParallel) host.pool();
      program.kernels.forEach(({ code }, index) => {
        const kernel = host.kernels.acquire(code as Uint8Array);
        this.kernels.push(kernel);
        if (plan.isParallel) host.kernels.publish(kernel);
        if (kernel.users === 1 && this.costs[index] >= worthWarming) warmUp(kernel);
      });
    } catch (error) {
      this.dispose();
      throw error;
    }
  }

  run(addresses: Float64Array, milliseconds?: Float64Array): Eventually<void> {
    const { host, plan } = this;
    host.checkOpen();
    const pool = plan.isParallel ? host.pool() : undefined;
    pool?.wake();
    const { scratchBytes } = plan;
    const [table, scratch] = [this.table.address, addresses[workspaceSlot]];
    return drive(
      this.walk(plan.steps, { table, scratch, scratchBytes, addresses, milliseconds, pool }),
    );
  }

  dispose(): void {
    for (const kernel of this.kernels) this.host.kernels.release(kernel);
    this.host.heap.free(this.table);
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
          for (let round = 0; round < step.count; round++) yield* this.walk(step.steps, run);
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
    const size = this.costs[step.kernel] < worthSplitting ? tasks : Math.ceil(tasks / parts);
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
