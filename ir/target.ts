import type { CpuSpec, GpuSpec, TargetSpec } from './target-spec.ts';

/** What the compiler knows of a device. Passes and schedules ask for a value, never for its kind. */
export type Target = CpuTarget | GpuTarget;
export type CpuTarget = CpuSpec & Capabilities;
export type GpuTarget = GpuSpec & Capabilities;

interface Capabilities {
  readonly spec: TargetSpec;
  readonly lanes: number;
  /** Buffers that one kernel may take. */
  readonly maxBindings: number;
  readonly maxBindingBytes: number;
  /** Of offsets in an arena: a cache line, so that threads never share one, or what a binding needs. */
  readonly alignment: number;
  /** Iterations that one task may make in all. */
  readonly maxIterations: number;
  readonly hasF64: boolean;
  /** Whether a program can choose its next kernel, and so skip work whose result it has kept. */
  readonly canBranch: boolean;
  /** Whether one step may read and write one buffer, at different offsets. */
  readonly sharesBuffers: boolean;
  /** Whether floats behave as written. A GPU's driver may regroup them, and assume that none is NaN. */
  readonly hasStrictFloats: boolean;
  /** Whether neighbouring tasks run in step, so that they should branch alike and read side by side. */
  readonly runsInLockstep: boolean;
  /** Whether a vector load may run on past the last element that matters. */
  readonly mayReadPast: boolean;
  /** Whether one instruction stores the first lanes of a vector, however many a register says. */
  readonly hasMaskedStores: boolean;
  readonly canPrefetch: boolean;
  /** Whether one instruction loads a vector of f16 as f32. */
  readonly loadsHalves: boolean;
  /** Whether vectors have dot products of pairs of 16-bit integers. */
  readonly hasIntegerDots: boolean;
  /** Whether they have those of four bytes. */
  readonly hasByteDots: boolean;
  /** Whether they have those of bf16, and this program may round to that. */
  readonly roundsToBf16: boolean;
  readonly tuning: Tuning;
}

/** Values that change only speed and the last bits. */
interface Tuning {
  readonly workgroupSize: number;
  /** Tasks that keep the device busy. */
  readonly busyTasks: number;
  /** About how many vector operations make a task worth its index arithmetic. */
  readonly taskWork: number;
  /** Vectors that a task of each line schedule takes, and elements for a merge. */
  readonly lineSteps: { readonly copy: number; readonly scatter: number; readonly merge: number };
  /** Neighbouring columns that one task should store, so that threads do not fight for a cache line. */
  readonly ownColumns: number;
  /** A scatter of more updates than this is sorted instead. */
  readonly serialSteps: number;
  /** The longest reduction that stays whole, where there are many results and few; and its pieces. */
  readonly reduction: {
    readonly longest: number;
    readonly longestOfFew: number;
    readonly piece: number;
  };
  /** The same for a reduction down columns. */
  readonly columnReduction: { readonly longest: number; readonly piece: number };
  /** A deep contraction with too few results is cut until it has the wanted number. */
  readonly depthSplit: {
    readonly enoughResults: number;
    readonly wantedResults: number;
    readonly maxPieces: number;
  };
  /** The most invocations that share the reduction of one row. */
  readonly maxTeam: number;
  /** Whether wide weights are stored in the panels that a register tile streams through, as Winograd's are. */
  readonly storesPanels: boolean;
  /** The most rows that a matmul takes as dot products along the rows of its weights, with no packing. */
  readonly dotRows: number;
  /** Elements of queries and results that a task of attention may keep in registers. */
  readonly attentionElements: number;
  /** Keys that are worth a task of their own, where heads are few. */
  readonly partKeys: number;
  /** Whether each load and store takes the driver so long to compile that unrolling seldom pays. */
  readonly compilesSlowly: boolean;
}

/** The longest single loop. A kernel may have one for each stage of reductions, and more to store. */
export function longestLoop({ maxIterations }: Target): number {
  return Math.ceil(maxIterations / 8);
}

/** For a kernel with f64 in it, whose vectors hold half as many elements, whatever their type. */
export function forDoubles(target: Target): Target {
  const plain = {
    hasMaskedStores: false,
    loadsHalves: false,
    hasIntegerDots: false,
    hasByteDots: false,
    roundsToBf16: false,
  };
  const attentionElements = target.tuning.attentionElements / 2;
  return {
    ...target,
    ...plain,
    lanes: target.lanes / 2,
    tuning: { ...target.tuning, attentionElements },
  };
}
