import type { Program } from '../../ir/program.ts';
import type { CpuSpec } from '../../ir/target-spec.ts';
import type { Backend, DeviceBuffer } from '../backend.ts';
import { CpuBackend } from '../cpu/backend.ts';
import type { Runner } from '../cpu/runner.ts';
import { Heap } from '../cpu/heap.ts';
import { threadCount } from '../cpu/threads.ts';
import { OutOfMemoryError } from '../errors.ts';
import type { Libraries } from './binary.ts';
import { NativeMemory } from './memory.ts';
import { type NativeHost, NativeRunner, whenIdle } from './runner.ts';
import { loadSupport, type Pointer, type Support } from './support.ts';
import { instructionSet, nativeTarget, vectorFeatures } from './target.ts';

export interface NativeOptions {
  /** Counting the calling thread. */
  readonly threads?: number;
  /** Of 'avx512', 'avx2' and 'neon', those to use instead of all that the processor has. */
  readonly features?: readonly string[];
}

export async function openNative(libraries: Libraries, options: NativeOptions): Promise<Backend> {
  const threads = threadCount(options.threads);
  const support = await loadSupport(libraries);
  const offered = vectorFeatures.filter((feature) => support.supports(feature));
  const features = [...(options.features ?? offered)];
  const missing = features.find((feature) => !offered.includes(feature));
  if (missing) {
    throw new Error(`This processor lacks '${missing}'. It has: ${offered.join(', ') || 'none'}.`);
  }
  if (support.supports('address-sanitizer')) features.push('address-sanitizer');
  return new NativeBackend(nativeTarget(features, threads), support, libraries);
}

class NativeBackend extends CpuBackend {
  readonly kind = 'native';
  private readonly host: NativeHost;
  private readonly mapping: NativeMemory;
  private readonly libraries: Libraries;
  private readonly views = new WeakMap<DeviceBuffer, Uint8Array | undefined>();
  private workers: Pointer | null = null;

  constructor(target: CpuSpec, support: Support, libraries: Libraries) {
    const mapping = new NativeMemory(support);
    super(target, new Heap(mapping), instructionSet(target.features).name);
    this.mapping = mapping;
    this.libraries = libraries;
    this.host = {
      support,
      base: mapping.base,
      running: undefined,
      pool: () => this.pool(),
      checkOpen: () => this.checkOpen(),
    };
    mapping.idlePool = () => (this.host.running ? null : this.workers);
  }

  /** This memory never moves, and the engine counts each new view as so much garbage. */
  override view(buffer: DeviceBuffer): Uint8Array | undefined {
    if (!this.views.has(buffer)) this.views.set(buffer, super.view(buffer));
    return this.views.get(buffer);
  }

  expect(bytes: number): void {
    this.checkOpen();
    this.mapping.populate(this.memory().liveBytes + bytes);
  }

  protected async loadRunner(program: Program): Promise<Runner> {
    return new NativeRunner(this.host, await this.libraries.kernels(program));
  }

  protected close(): void {
    whenIdle(this.host, () => {
      if (this.workers) this.host.support.stop(this.workers);
      this.mapping.dispose();
    });
  }

  private pool(): Pointer {
    this.workers ??= this.host.support.start(this.target.threads);
    if (this.workers) return this.workers;
    throw new OutOfMemoryError("Out of memory: the 'native' device could not start its threads.");
  }
}
