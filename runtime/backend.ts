import './ambient.ts';
import type { Program } from '../ir/program.ts';
import type { Target } from '../ir/target.ts';

/** Work that is either finished on return, or finishes when the promise settles. */
export type Eventually<T> = T | Promise<T>;

/** Memory on one backend. Its contents start out undefined. */
export interface DeviceBuffer {
  readonly bytes: number;
}

export interface MemoryUse {
  readonly liveBytes: number;
  readonly peakBytes: number;
}

/**
 * Memory and execution on one device. Calls take effect in order, provided that the caller lets
 * the promise of a `run` or `profile` settle before it makes the next call.
 */
export interface Backend {
  readonly kind: 'wasm' | 'native' | 'webgpu';
  /** The processor or adapter, for people. */
  readonly description: string;
  readonly target: Target;
  allocate(bytes: number): DeviceBuffer;
  free(buffer: DeviceBuffer): void;
  /** `data` may be reused as soon as this returns. */
  write(buffer: DeviceBuffer, data: Uint8Array): void;
  /** A copy of the contents as they are now, whatever is run or freed afterwards. */
  read(buffer: DeviceBuffer): Eventually<Uint8Array>;
  copy(from: DeviceBuffer, to: DeviceBuffer): void;
  load(program: Program): Eventually<Executable>;
  memory(): MemoryUse;
  /** Gives pooled memory back to the system. */
  trim(): void;
  dispose(): void;
}

export interface Executable {
  /**
   * Returns a buffer for each output: the input's own where it is aliased, and otherwise a new one
   * that the caller frees. An aliased input's buffer must not be passed twice.
   */
  run(inputs: readonly DeviceBuffer[]): Eventually<DeviceBuffer[]>;
  /** Runs like `run`, timing each dispatch. */
  profile(inputs: readonly DeviceBuffer[]): Promise<Profiled>;
  dispose(): void;
}

export interface Profiled {
  readonly outputs: DeviceBuffer[];
  /** For each dispatch in the order that the program lists them, summed over repeats. */
  readonly milliseconds: readonly number[];
}
