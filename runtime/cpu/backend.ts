import type { Program } from '../../ir/program.ts';
import type { CpuSpec } from '../../ir/target-spec.ts';
import type {
  Backend,
  ByteRange,
  DeviceBuffer,
  Eventually,
  Executable,
  MemoryUse,
} from '../backend.ts';
import { isNode, nodeBuiltin } from '../platform.ts';
import { CpuExecutable } from './executable.ts';
import type { Heap } from './heap.ts';
import type { Runner } from './runner.ts';

/** What the Wasm and native backends share: all but how code is loaded and run. */
export abstract class CpuBackend implements Backend {
  abstract readonly kind: 'wasm' | 'native';
  readonly description: string;
  readonly target: CpuSpec;
  protected readonly heap: Heap;
  private isDisposed = false;

  constructor(target: CpuSpec, heap: Heap, instructions: string) {
    this.target = target;
    this.heap = heap;
    const processor = (isNode && nodeBuiltin('os').cpus()[0]?.model.trim()) || 'CPU';
    const threads = target.threads === 1 ? '1 thread' : `${target.threads} threads`;
    this.description = `${processor} (${instructions}, ${threads})`;
  }

  allocate(bytes: number): DeviceBuffer {
    this.checkOpen();
    return this.heap.allocate(bytes);
  }

  free(buffer: DeviceBuffer): void {
    if (!this.isDisposed) this.heap.free(buffer);
  }

  write(buffer: DeviceBuffer, data: Uint8Array, offset = 0): void {
    this.heap.memory.write(this.roomFor(offset + data.length, buffer) + offset, data);
  }

  view(buffer: DeviceBuffer): Uint8Array | undefined {
    return this.heap.memory.view(this.heap.addressOf(buffer), buffer.bytes);
  }

  read(
    buffer: DeviceBuffer,
    { offset, bytes }: ByteRange = { offset: 0, bytes: buffer.bytes },
    into?: Uint8Array,
  ): Uint8Array {
    this.checkOpen();
    return this.heap.memory.read(this.heap.addressOf(buffer) + offset, bytes, into);
  }

  copy(from: DeviceBuffer, to: DeviceBuffer): void {
    this.heap.memory.copy(this.heap.addressOf(from), this.roomFor(from.bytes, to), from.bytes);
  }

  load(program: Program): Eventually<Executable> {
    this.checkOpen();
    checkTarget(program, this.target);
    const finish = (runner: Runner): Executable => {
      try {
        this.checkOpen();
        return new CpuExecutable(this.heap, program, this.target, runner);
      } catch (error) {
        runner.dispose();
        throw error;
      }
    };
    const runner = this.loadRunner(program);
    return runner instanceof Promise ? runner.then(finish) : finish(runner);
  }

  memory(): MemoryUse {
    return this.isDisposed ? { ...this.heap.use(), liveBytes: 0 } : this.heap.use();
  }

  trim(): void {
    if (!this.isDisposed) this.heap.trim();
  }

  dispose(): void {
    if (!this.isDisposed) this.close();
    this.isDisposed = true;
  }

  protected abstract loadRunner(program: Program): Eventually<Runner>;

  protected abstract close(): void;

  protected checkOpen(): void {
    if (this.isDisposed) throw new Error(`This '${this.kind}' device has been disposed.`);
  }

  private roomFor(bytes: number, buffer: DeviceBuffer): number {
    this.checkOpen();
    if (bytes <= buffer.bytes) return this.heap.change(buffer);
    throw new RangeError(`${bytes} bytes do not fit in a buffer of ${buffer.bytes}.`);
  }
}

function checkTarget({ target }: Program, offered: CpuSpec): void {
  if (target.language !== offered.language) {
    throw new Error(`This program holds ${target.language} kernels, not ${offered.language}.`);
  }
  const missing = target.features.filter((feature) => !offered.features.includes(feature));
  if (missing.length === 0) return;
  throw new Error(
    `This program needs ${missing.join(' and ')}, which this device lacks. Compile it again here.`,
  );
}
