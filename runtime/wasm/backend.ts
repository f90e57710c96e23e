import type { Program } from '../../ir/program.ts';
import type { CpuSpec } from '../../ir/target-spec.ts';
import type { Backend } from '../backend.ts';
import { CpuBackend } from '../cpu/backend.ts';
import type { Runner } from '../cpu/runner.ts';
import { Heap } from '../cpu/heap.ts';
import { threadCount } from '../cpu/threads.ts';
import { canShareMemory, engineFeatures } from './features.ts';
import { KernelCache } from './kernels.ts';
import { WasmMemory } from './memory.ts';
import { type WasmHost, WasmRunner } from './runner.ts';
import { WorkerPool } from './threads.ts';

export interface WasmOptions {
  /** Counting the calling thread. */
  readonly threads?: number;
  /** The engine features that kernels may use, where it has them. `[]` runs on every engine. */
  readonly features?: readonly string[];
}

export function createWasmBackend(options: WasmOptions = {}): Backend {
  const features = engineFeatures().filter((name) => options.features?.includes(name) ?? true);
  const threads = threadCount(options.threads);
  const fusedMultiplyAdd = features.includes('relaxed-simd');
  return new WasmBackend({
    language: 'wasm',
    lanes: 4,
    // V8 keeps one of x64's 16 to itself, and loads all of a tile's operands before it uses any.
    // An unfused product takes one more.
    registers: fusedMultiplyAdd ? 14 : 13,
    fusedMultiplyAdd,
    threads: canShareMemory() ? threads : 1,
    features,
  });
}

class WasmBackend extends CpuBackend {
  readonly kind = 'wasm';
  private readonly host: WasmHost;
  private workers: WorkerPool | undefined;

  constructor(target: CpuSpec) {
    const memory = new WasmMemory(target.threads > 1);
    const heap = new Heap(memory);
    super(target, heap, 'Wasm SIMD');
    const kernels = new KernelCache(memory, heap);
    const pool = (): WorkerPool => this.pool();
    this.host = { target, memory, heap, kernels, pool, checkOpen: () => this.checkOpen() };
  }

  protected loadRunner(program: Program): Runner {
    return new WasmRunner(this.host, program);
  }

  protected close(): void {
    void this.workers?.stop();
  }

  private pool(): WorkerPool {
    // Workers that could never start, as under a strict content security policy, are not retried.
    if (this.workers?.loss && this.workers.hasServed) {
      void this.workers.stop();
      this.workers = undefined;
    }
    return (this.workers ??= new WorkerPool(this.host.memory, this.target.threads));
  }
}
