import {
  cacheLine,
  type CpuSpec,
  type GpuSpec,
  lineElements,
  type TargetSpec,
  vectorSetOf,
} from './target-spec.ts';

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
  /** Neighbouring columns that a reduction may take down their rows together. */
  readonly columnRun: number;
  /** A scatter of more updates than this is sorted instead. */
  readonly serialSteps: number;
  /** The shortest update that tasks share out. A CPU mispredicts whose it is, which costs more than a shorter one. */
  readonly sharedUpdate: number;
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

export function targetFor(spec: CpuSpec): CpuTarget;
export function targetFor(spec: GpuSpec): GpuTarget;
export function targetFor(spec: TargetSpec): Target;
export function targetFor(spec: TargetSpec): Target {
  return spec.language === 'wgsl' ? gpuTarget(spec) : cpuTarget(spec);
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

function cpuTarget(spec: CpuSpec): CpuTarget {
  // AddressSanitizer sees no masked access, and would object to reading past a buffer.
  const isWatched = spec.features.includes('address-sanitizer');
  return {
    ...spec,
    spec,
    maxBindings: 32,
    maxBindingBytes: Infinity,
    alignment: cacheLine,
    maxIterations: Infinity,
    hasF64: true,
    canBranch: true,
    sharesBuffers: true,
    hasStrictFloats: true,
    runsInLockstep: false,
    mayReadPast: !isWatched,
    hasMaskedStores: spec.features.includes('avx512') && !isWatched,
    canPrefetch: spec.language === 'c',
    loadsHalves: vectorSetOf(spec) !== 'portable' && !isWatched,
    hasIntegerDots: spec.language === 'wasm' || vectorSetOf(spec) !== 'portable',
    hasByteDots: spec.lanes === 16 && spec.features.includes('avx512-vnni'),
    roundsToBf16:
      spec.precision === 'bf16' && spec.lanes === 16 && spec.features.includes('avx512-bf16'),
    tuning: {
      workgroupSize: 1,
      busyTasks: spec.threads,
      taskWork: 4096,
      lineSteps: { copy: 256, scatter: 64, merge: 256 },
      ownColumns: lineElements,
      columnRun: 4 * lineElements,
      serialSteps: Infinity,
      sharedUpdate: 32,
      reduction: { longest: 65536, longestOfFew: 32768, piece: 8192 },
      columnReduction: { longest: 256, piece: 128 },
      depthSplit: { enoughResults: 2 ** 14, wantedResults: 2 ** 16, maxPieces: 16 },
      maxTeam: 1,
      storesPanels: true,
      dotRows: 12,
      attentionElements: 32 * spec.lanes,
      partKeys: 256,
      compilesSlowly: false,
    },
  };
}

function gpuTarget(spec: GpuSpec): GpuTarget {
  const { hardware } = spec;
  return {
    ...spec,
    spec,
    lanes: 4,
    alignment: 256,
    // llvmpipe silently ends an invocation's loops after that many.
    maxIterations: hardware ? Infinity : 65535,
    hasF64: false,
    canBranch: false,
    sharesBuffers: false,
    hasStrictFloats: false,
    runsInLockstep: true,
    mayReadPast: false,
    hasMaskedStores: false,
    canPrefetch: false,
    loadsHalves: false,
    hasIntegerDots: false,
    hasByteDots: false,
    roundsToBf16: false,
    tuning: {
      workgroupSize: 64,
      busyTasks: hardware ? 8192 : 64,
      taskWork: 1,
      lineSteps: { copy: 1, scatter: 1, merge: 16 },
      ownColumns: 1,
      columnRun: 1,
      serialSteps: 8192,
      sharedUpdate: 0,
      // On hardware a team shares each row, so a row can be longer.
      reduction: hardware
        ? { longest: 65536, longestOfFew: 8192, piece: 1024 }
        : { longest: 8192, longestOfFew: 8192, piece: 1024 },
      columnReduction: hardware ? { longest: 1024, piece: 512 } : { longest: 256, piece: 128 },
      depthSplit: {
        enoughResults: Infinity,
        wantedResults: hardware ? 2 ** 19 : 2 ** 16,
        maxPieces: 256,
      },
      maxTeam: hardware ? Math.min(128, spec.maxWorkgroupSize) : 1,
      storesPanels: false,
      dotRows: 0,
      attentionElements: hardware ? 128 : 512,
      partKeys: hardware ? 64 : 256,
      compilesSlowly: !hardware,
    },
  };
}
