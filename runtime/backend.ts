import './ambient.ts';
import type { Program } from '../ir/program.ts';
import type { Lengths } from '../ir/sizes/formula.ts';
import type { TargetSpec } from '../ir/target-spec.ts';

/** Work that is either finished on return, or finishes when the promise settles. */
export type Eventually<T> = T | Promise<T>;

export type BackendKind = 'wasm' | 'native' | 'webgpu';

/** Memory on one backend. Its contents start out undefined. */
export interface DeviceBuffer {
  /** Whether it held only zeros when it was allocated, where that is known. */
  readonly beganAsZeros?: boolean;
  readonly bytes: number;
}

/** Part of a buffer. On a GPU, both are multiples of 4. */
export interface ByteRange {
  readonly offset: number;
  readonly bytes: number;
}

/** Bytes outside the device, which are the same whenever they are read. */
export interface Supply extends DeviceBuffer {
  /** A new array. */
  read(range: ByteRange): Uint8Array;
  /** Writes them all into an array that exists. */
  fill(target: Uint8Array): void;
}

export interface MemoryUse {
  readonly liveBytes: number;
  readonly peakBytes: number;
}

/**
 * Memory and execution on one device. Until the promise of a `run` or `profile` settles, the caller
 * starts no other, and leaves that run's buffers alone.
 */
export interface Backend {
  readonly kind: BackendKind;
  /** The processor or adapter, for people. */
  readonly description: string;
  readonly target: TargetSpec;
  /** A hint that so many more bytes are about to be allocated and written. */
  expect?(bytes: number): void;
  allocate(bytes: number): DeviceBuffer;
  free(buffer: DeviceBuffer): void;
  /** `data` may be reused as soon as this returns. */
  write(buffer: DeviceBuffer, data: Uint8Array, offset?: number): void;
  /** The buffer's own bytes where the host can see them, good until the next call. */
  view?(buffer: DeviceBuffer): Uint8Array | undefined;
  /** A copy of the contents as they are now, whatever is run or freed afterwards. A CPU puts it `into` that array. */
  read(buffer: DeviceBuffer, range?: ByteRange, into?: Uint8Array): Eventually<Uint8Array>;
  copy(from: DeviceBuffer, to: DeviceBuffer): void;
  load(program: Program): Eventually<Executable>;
  memory(): MemoryUse;
  /** Gives pooled memory back to the system. */
  trim(): Eventually<void>;
  dispose(): void;
}

export interface Executable {
  /** The inputs of which it keeps a rearranged copy, and so can take a `Supply` in place of a buffer. */
  readonly suppliable?: ReadonlySet<number>;
  /**
   * Returns a buffer for each output: the input's own where it is aliased, and otherwise a new one
   * that the caller frees. An aliased input's buffer must not be passed twice. A program with named
   * axes takes their `lengths`, which the caller has checked. */
  run(inputs: readonly DeviceBuffer[], lengths?: Lengths): Eventually<DeviceBuffer[]>;
  /** Runs like `run`, timing each dispatch. */
  profile(inputs: readonly DeviceBuffer[], lengths?: Lengths): Promise<Profiled>;
  dispose(): void;
}

export interface Profiled {
  readonly outputs: DeviceBuffer[];
  /** For each dispatch in the order that the program lists them, summed over repeats. */
  readonly milliseconds: readonly number[];
}
