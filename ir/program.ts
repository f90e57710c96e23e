import type { DType } from './dtypes.ts';
import type { Alias } from './graph.ts';
import type { Condition, Formula } from './sizes/formula.ts';
import type { TargetSpec } from './target-spec.ts';

/**
 * All that a runtime needs to run a graph. Plain data, with no ops in it. `N` is the type of the
 * numbers that may depend on named axes.
 */
export interface Program<N = Formula> {
  readonly target: TargetSpec;
  readonly inputs: readonly Port<N>[];
  readonly outputs: readonly Port<N>[];
  /** These outputs get no buffer of their own: the steps leave them in their inputs' buffers. */
  readonly aliases: readonly Alias[];
  /** In the device's element format. */
  readonly constants: readonly Uint8Array[];
  /** What temporaries live in: one arena on a CPU; on a GPU several, as a step may not read the one that it writes. */
  readonly arenas: readonly number[];
  readonly preparation?: Preparation;
  readonly slabs?: readonly Slab[];
  /** No two are the same. */
  readonly kernels: readonly CompiledKernel<N>[];
  readonly steps: readonly Step<N>[];
  readonly named?: Named<N>;
}

/** A program at the lengths of one call. One with no named axis is so from the start. */
export type FixedProgram = Program<number>;

export interface Port<N> {
  readonly dtype: DType;
  readonly shape: readonly N[];
}

/** How a program with named axes adapts to a call. It has no arenas until then. */
export interface Named<N = Formula> {
  /** Each run writes their lengths into the last constant, as i32. */
  readonly axes: readonly string[];
  /** The device's limits. What the ops themselves demand is for the caller to check. */
  readonly limits: readonly Condition<N>[];
  /** The bytes of each temporary, which keep the next one aligned. */
  readonly temporaries: readonly N[];
  /** Each suits other lengths, and a call takes the one that needs least memory. */
  readonly stackings: readonly Stacking[];
}

/** The temporaries from the bottom up. Each starts where the highest of those `below` it ends. */
export type Stacking = readonly (readonly [
  temporary: number,
  arena: number,
  below: readonly number[],
])[];

/**
 * Buffers that a CPU program keeps between runs, with what it derived from some inputs. Before each
 * run, the runtime sets the word in the first buffer to whether any of those inputs may differ from
 * the last run's. The program branches on that word.
 */
export interface Preparation {
  readonly inputs: readonly number[];
  readonly bytes: readonly number[];
}

/**
 * Inputs that a GPU keeps in one buffer, so that a kernel takes them all by one binding. Steps reach
 * them only through the slab.
 */
export interface Slab {
  readonly inputs: readonly number[];
  /** In bytes, for each input, and last the slab's size. */
  readonly starts: readonly number[];
  /** Whether the program writes them. */
  readonly isState: boolean;
}

/** The start of a buffer. A `temporary` gets its place in an arena when the lengths are known. */
export interface Location {
  readonly space: 'input' | 'output' | 'constant' | 'prepared' | 'temporary' | 'arena' | 'slab';
  readonly index: number;
  /**
   * In bytes: a multiple of 64, and of 256 on a GPU. A CPU has them only in its arena. In an input,
   * it picks a part of one that is too large to bind whole.
   */
  readonly offset?: number;
  /** Bounds a binding, where a step may write its neighbour too. */
  readonly bytes?: number;
}

export interface CompiledKernel<N = Formula> {
  /** Made by the compiler from op names and shapes, for profiles. */
  readonly name: string;
  /** WGSL or C text, or a Wasm module. */
  readonly code: string | Uint8Array;
  /** For each buffer argument, whether the kernel writes to it. */
  readonly writes: readonly boolean[];
  /** Independent pieces of work: loop iterations on a CPU, invocations on a GPU. */
  readonly tasks: N;
  /** Invocations in a workgroup; 1 on a CPU. */
  readonly workgroupSize: number;
  /** Memory that each CPU thread needs to itself. */
  readonly scratchBytes: number;
  readonly flops: N;
  /** Bytes read and written. With `flops`, it tells whether threads are worth waking. */
  readonly traffic: N;
}

/** Kernels that do the same work on the same arguments. The first is the compiler's own choice. */
export interface Contest {
  readonly candidates: readonly CompiledKernel[];
  readonly argumentBytes: readonly number[];
  /** Of the program's named axes, for the timing. A last argument holds them. */
  readonly lengths?: ReadonlyMap<string, number>;
}

export type Step<N = Formula> = Dispatch<N> | Copy<N> | Repeat<N> | Branch<N>;

/** A buffer that is written appears once in `args`. */
export interface Dispatch<N = Formula> {
  readonly kind: 'dispatch';
  /** A matmul may have one kernel for a few rows, and another for many. */
  readonly kernel: N;
  readonly args: readonly Location[];
  /** Paths of the layers that the work came from. */
  readonly layers: readonly string[];
}

/** Between different buffers. `bytes` is a multiple of 4. */
export interface Copy<N = Formula> {
  readonly kind: 'copy';
  readonly from: Location;
  readonly to: Location;
  readonly bytes: N;
}

interface Repeat<N> {
  readonly kind: 'repeat';
  readonly count: N;
  /** It ends early once this word is 0. A GPU may look only now and then: its steps then change nothing. */
  readonly condition?: Location;
  readonly steps: readonly Step<N>[];
}

/** Chooses by the word at `condition`. Only CPU programs have branches. */
interface Branch<N> {
  readonly kind: 'branch';
  readonly condition: Location;
  readonly ifTrue: readonly Step<N>[];
  readonly ifFalse: readonly Step<N>[];
}
