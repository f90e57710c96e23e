import type { Alias } from './graph.ts';
import type { TargetSpec } from './target-spec.ts';
import type { TensorType } from './types.ts';

/** All that a runtime needs to run a graph. Plain data, with no ops in it. */
export interface Program {
  readonly target: TargetSpec;
  readonly inputs: readonly TensorType[];
  readonly outputs: readonly TensorType[];
  /** These outputs get no buffer of their own: the steps leave them in their inputs' buffers. */
  readonly aliases: readonly Alias[];
  /** In the device's element format. */
  readonly constants: readonly Uint8Array[];
  /** What temporaries live in: one arena on a CPU; on a GPU several, as a step may not read the one that it writes. */
  readonly arenas: readonly number[];
  readonly preparation?: Preparation;
  /** No two are the same. */
  readonly kernels: readonly CompiledKernel[];
  readonly steps: readonly Step[];
}

/**
 * Buffers that a CPU program keeps between runs, with what it derived from some inputs. Before each
 * run, the runtime sets the word in the first buffer to whether any of those inputs may differ from
 * the last run's. The program branches on that word.
 */
export interface Preparation {
  readonly inputs: readonly number[];
  readonly bytes: readonly number[];
}

/** The start of a buffer. An arena's `offset` is in bytes: a multiple of 64, and of 256 on a GPU. */
export type Location =
  | { readonly space: 'input' | 'output' | 'constant' | 'prepared'; readonly index: number }
  | { readonly space: 'arena'; readonly index: number; readonly offset: number };

export interface CompiledKernel {
  /** Made by the compiler from op names and shapes, for profiles. */
  readonly name: string;
  /** WGSL or C text, or a Wasm module. */
  readonly code: string | Uint8Array;
  /** For each buffer argument, whether the kernel writes to it. */
  readonly writes: readonly boolean[];
  /** Independent pieces of work: loop iterations on a CPU, invocations on a GPU. */
  readonly tasks: number;
  /** Invocations in a workgroup; 1 on a CPU. */
  readonly workgroupSize: number;
  /** Memory that each CPU thread needs to itself. */
  readonly scratchBytes: number;
  readonly flops: number;
  /** Bytes read and written. With `flops`, it tells whether threads are worth waking. */
  readonly traffic: number;
}

/** Kernels that do the same work on the same arguments. The first is the compiler's own choice. */
export interface Contest {
  readonly candidates: readonly CompiledKernel[];
  readonly argumentBytes: readonly number[];
}

export type Step = Dispatch | Copy | Repeat | Branch;

/** A buffer that is written appears once in `args`. */
export interface Dispatch {
  readonly kind: 'dispatch';
  readonly kernel: number;
  readonly args: readonly Location[];
  /** Paths of the layers that the work came from. */
  readonly layers: readonly string[];
}

/** Between different buffers. `bytes` is a multiple of 4. */
export interface Copy {
  readonly kind: 'copy';
  readonly from: Location;
  readonly to: Location;
  readonly bytes: number;
}

interface Repeat {
  readonly kind: 'repeat';
  readonly count: number;
  readonly steps: readonly Step[];
}

/** Chooses by the word at `condition`. Only CPU programs have branches. */
interface Branch {
  readonly kind: 'branch';
  readonly condition: Location;
  readonly ifTrue: readonly Step[];
  readonly ifFalse: readonly Step[];
}
