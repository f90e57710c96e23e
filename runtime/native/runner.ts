import type { PlanRun, Runner } from '../cpu/runner.ts';
import type { RunPlan } from '../cpu/plan.ts';
import { type KernelLibrary, symbolOf } from './binary.ts';
import { encodeSteps } from './steps.ts';
import type { Library, Pointer, RunArguments, Support } from './support.ts';

/** What a backend lends to each of its programs. */
export interface NativeHost {
  readonly support: Support;
  readonly base: Pointer;
  /** The run that is under way off the event loop, if any. It never rejects. */
  running: Promise<void> | undefined;
  /** Starts the threads if need be. */
  pool(): Pointer;
  checkOpen(): void;
}

/** Waking another thread and being woken costs up to half a millisecond, which a run this long hides. */
const longMilliseconds = 10;

/** Runs a plan in one call into C. */
export class NativeRunner implements Runner {
  private readonly host: NativeHost;

  private readonly libraries: Library[];
  private readonly kernels: BigUint64Array;
  /** Measured time over estimated, which carries over to lengths that have not run yet. */
  private slowness = 1;

  constructor(host: NativeHost, built: readonly KernelLibrary[]) {
    this.host = host;
    this.libraries = built.map(({ path }) => host.support.open(path));
    this.kernels = new BigUint64Array(built.flatMap(({ kernels }) => kernels).length);
    built.forEach(({ kernels }, at) => {
      for (const kernel of kernels)
        this.kernels[kernel] = this.libraries[at].symbol(symbolOf(kernel));
    });
  }

  prepare(plan: RunPlan): PlanRun {
    const { host, kernels } = this;
    const steps = encodeSteps(plan.steps);
    const estimate = Math.max(plan.microseconds, 1) / 1000;
    let expectedMilliseconds = estimate * this.slowness;
    // An average, so that one run that was descheduled does not send the next off the loop.
    const record = (took: number): void => {
      expectedMilliseconds += (took - expectedMilliseconds) / 2;
      this.slowness = Math.min(1, expectedMilliseconds / estimate);
    };
    return (addresses, milliseconds) => {
      host.checkOpen();
      if (host.running) throw new Error('A native run began before the last one had finished.');
      const pool = plan.isParallel ? host.pool() : null;
      const times = milliseconds ?? null;
      const args: RunArguments = [
        pool,
        host.base,
        steps,
        kernels,
        addresses,
        plan.scratchBytes,
        times,
      ];
      if (expectedMilliseconds >= longMilliseconds) return this.runOffLoop(args).then(record);
      record(host.support.run(...args));
    };
  }

  dispose(): void {
    whenIdle(this.host, () => this.libraries.forEach((library) => library.unload()));
  }

  private runOffLoop(args: RunArguments): Promise<number> {
    const { host } = this;
    const finished = new Promise<number>((resolve, reject) => {
      host.support.run.async(...args, (error, took) => (error ? reject(error) : resolve(took)));
    });
    // Naming the arguments here keeps their memory from being collected while C reads it.
    const settle = (): void => {
      args.fill(null);
      host.running = undefined;
    };
    host.running = finished.then(settle, settle);
    return finished;
  }
}

/** Code and memory must outlast a run that is using them. */
export function whenIdle({ running }: NativeHost, release: () => void): void {
  if (running) void running.then(release);
  else release();
}
