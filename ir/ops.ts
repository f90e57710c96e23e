import type { DType, HostArray } from './dtypes.ts';
import type { ElementwiseOp } from './elementwise.ts';
import type { Shape } from './types.ts';

export type Axes = readonly number[];
/** Elements added before and after, for each axis. Never negative. */
export type Padding = readonly (readonly [number, number])[];
/** By rows. */
export type Matrix = readonly (readonly number[])[];
export type ReduceKind = 'sum' | 'prod' | 'max' | 'min';
type NoAttrs = Readonly<Record<string, never>>;
export type Parameter = number | boolean | string | readonly Parameter[];

/** Each list has one entry for each spatial axis. */
export interface ConvAttrs {
  readonly stride: readonly number[];
  readonly pad: Padding;
  readonly dilation: readonly number[];
  readonly groups: number;
}

/** Each list has one entry for each of `axes`. */
export interface SlidingAttrs {
  readonly axes: Axes;
  readonly stride: readonly number[];
  readonly dilation: readonly number[];
}

export interface AttentionAttrs {
  readonly scale: number;
  /** Query `i` is at position `i + offset`, and then sees no later key. */
  readonly causal: boolean;
  /** It sees only the keys that are less than this far from it. */
  readonly window?: number;
  /** For each mask that is bool, the score where it is false. A float mask is added to the scores. */
  readonly fills: readonly number[];
  /** Whether a query whose scores are all -Infinity gives zeros, rather than NaN. */
  readonly zeroesEmpty: boolean;
  /**
   * Set by lowering: the keys are shared out in any way among this many parts, whose results lie
   * along a new first axis. For `attention` they are then not yet divided by their totals.
   */
  readonly parts?: number;
}

/** The ops that tracing records, with their attributes. Axes count from 0. */
interface TracedAttrs extends Record<ElementwiseOp, NoAttrs> {
  constant: { readonly data: HostArray; readonly dtype: DType; readonly shape: Shape };
  full: { readonly value: number; readonly dtype: DType; readonly shape: Shape };
  /** Room for values that are written before they are read. Only the interpreter fills it, with zeros. */
  blank: { readonly dtype: DType; readonly shape: Shape };
  /** Each element's own position along `axis`, as i32. */
  iota: { readonly axis: number; readonly shape: Shape };
  /** A size that depends on named axes, as an i32 scalar. */
  size: { readonly value: number };

  /** Float to integer truncates and saturates, with NaN as 0. i32 and u32 keep their bits. */
  cast: { readonly dtype: DType };
  /** (condition, ifTrue, ifFalse), all of one shape. */
  select: NoAttrs;

  reshape: { readonly shape: Shape };
  /** Result axis `i` is operand axis `perm[i]`. */
  transpose: { readonly perm: Axes };
  /** Operand axis `i` becomes result axis `axes[i]`, of equal length. `axes` ascends. */
  broadcast: { readonly shape: Shape; readonly axes: Axes };
  /** Result index `i` reads `start + i * step`, on every axis. A step may be negative. */
  slice: {
    readonly start: readonly number[];
    readonly step: readonly number[];
    readonly shape: Shape;
  };
  pad: { readonly pad: Padding; readonly value: number };
  concat: { readonly axis: number };
  /** Each of `axes` comes to count window positions, and the window's own axes are appended. */
  windows: SlidingAttrs & { readonly window: Shape };
  /** The transpose of `windows`: adds windows back into axes of lengths `size`. */
  fold: SlidingAttrs & { readonly size: Shape };

  /** Drops `axes`, which ascend. With no elements it gives the identity of `kind`. */
  reduce: { readonly kind: ReduceKind; readonly axes: Axes };
  /** The first extreme's row-major position within `axes`, as i32. NaN beats every number. */
  argReduce: { readonly kind: 'max' | 'min'; readonly axes: Axes };
  cumSum: { readonly axis: number };
  /** Stable and ascending, with NaN last and -0 equal to 0. */
  argSort: { readonly axis: number };

  /**
   * (x `[...batch, ...outer, n, ...inner]`, i32 indices `[...batch, ...picks]`) gives
   * `[...batch, ...outer, ...picks, ...inner]`, where `batch` counts the shared leading axes.
   * A negative index counts from the end. An index outside `[-n, n)` reads 0.
   */
  gather: { readonly axis: number; readonly batch: number };
  /** (x, indices, updates): x plus the transpose of `gather`. Indices out of range add nothing. */
  scatterAdd: { readonly axis: number; readonly batch: number };

  /**
   * Like `scatterAdd`, but the updates replace. No two indices may name one place. One that `appends`
   * writes past the part of a cache that is in use, so a call that fails need not undo it.
   */
  scatter: { readonly axis: number; readonly batch: number; readonly appends?: boolean };

  // Routines: `ir/routines/` defines each in the other ops, and a kernel may take it whole.

  /**
   * (q `[...batch, group, queries, size]`, k `[...batch, keys, size]`, v, i32 offset, ...masks) gives the
   * result, and `[...batch, group, queries, 2]` with each query's greatest score and its total weight.
   * The offset has the first few axes of the batch. A mask has the scores' axes, or 1 for any.
   */
  attention: AttentionAttrs;
  /** (cotangent, statistics, its dot product with the result, ...those operands) gives those of q, k and v. */
  attentionGrad: AttentionAttrs;
  /**
   * (u32 codes `[panels, words, 16]`, scales `[panels, blocks, 16]`) gives f32 `[depth, 16 * panels]`.
   * A word holds signed integers of `bits` bits, from one column and one block of the depth.
   */
  dequantise: { readonly bits: number };

  /** `[...batch, m, k]` by `[...batch, k, n]`. */
  matmul: NoAttrs;
  /** (x `[N, in, ...]`, weight `[out, in / groups, ...kernel]`). */
  conv: ConvAttrs;
  /** (y, weight): the transpose of that `conv` in x, whose spatial lengths are `size`. */
  convTranspose: ConvAttrs & { readonly size: Shape };
  /** (x, y): the transpose of that `conv` in its weight, whose kernel is `size`. */
  convWeightGrad: ConvAttrs & { readonly size: Shape };
  /** Padding never wins. Unlike `reduce`, its gradient goes to the first of tied maxima. */
  maxPool: SlidingAttrs & { readonly window: Shape; readonly pad: Padding };

  /**
   * (x, bool) gives x. Where the bool is false anywhere, the call fails with `fault`, once it has run.
   * A caller that ensures the condition itself finds the check by its `name`.
   */
  check: { readonly fault: string; readonly name?: string };
  stopGradient: NoAttrs;
  /**
   * Returns its operands. Nothing is shared across it, and its users wait for all operands, which
   * is what keeps a `remat`'s second run apart from its first.
   */
  barrier: NoAttrs;

  /** Runs its region. The name lets export, or a user's pass, take it whole, as `debugMode` does if it is `whole`. */
  composite: { readonly name: string; readonly params: Readonly<Record<string, Parameter>> };
  /** Runs its region, and runs it again in the backward pass instead of keeping its values. */
  remat: NoAttrs;
  /**
   * Regions: forward, from the operands to (...results, ...residuals); and backward, from
   * (...residuals, ...result cotangents) to a cotangent for each operand. Gives the results.
   */
  customVjp: { readonly results: number };
  /**
   * Operands are (...consts, ...carries, ...xs), and results (...carries, ...ys). The region maps
   * (...consts, ...carries, ...one step of xs) to (...carries, ...one step of ys).
   */
  scan: {
    readonly length: number;
    readonly consts: number;
    readonly carries: number;
    readonly reverse: boolean;
    /** It has no xs or ys, and ends early where its last carry, a bool scalar, is false. */
    readonly stops?: boolean;
  };
  /** (bool scalar, ...operands). Regions: ifTrue and ifFalse, both of the operands. */
  cond: NoAttrs;
}

/** Ops that only lowering makes, after every derivative has been taken. */
interface LoweredAttrs {
  /**
   * `[...batch, ...rows, ...depth]` by `[...batch, ...depth, columns]`; `batch` and `depth` count
   * axes. `margins` are zeros round the array that the left operand views, which need no multiplying.
   */
  contract: { readonly batch: number; readonly depth: number; readonly margins?: Padding };
  /**
   * Multiplies an f32 array by a small matrix along each of `axes`, which ascend and leave out the last
   * axis. A zero in a matrix multiplies nothing, and no row is all zeros.
   */
  mix: { readonly axes: Axes; readonly matrices: readonly Matrix[] };
  /**
   * Its operand, copied out once in the order that its many readers want. With `keep`, the copy may
   * last from run to run, for as long as the inputs behind it do not change.
   */
  materialise: { readonly keep: boolean };
  /**
   * Arrays of one dtype and of fixed shapes, end to end in one of a single axis. Each starts at a
   * multiple of `unit`, and the gaps may hold anything.
   */
  adjoin: { readonly unit: number };
  /** The inverse of `adjoin`. */
  separate: { readonly unit: number; readonly shapes: readonly Shape[] };
  /** (x, i32 scalar, row): x with that row of its first axis replaced. The index is in range. */
  setRow: NoAttrs;
  /**
   * (keys, i32 order) to the same pair. Along the last axis, merges neighbouring sorted runs of
   * length `run`, ordering keys as `argSort` does. A third operand, an i32 scalar, may give `run`.
   */
  mergeRuns: { readonly run?: number };
  /** (...consts, ...carries) to the carries, after `count` runs of a region of that signature. */
  loop: { readonly count: number; readonly consts: number; readonly stops?: boolean };

  /**
   * Runs its region as one kernel. Each `[result, operand]` of `tied` shares one buffer. A last
   * argument holds the lengths of the axes that `lengths` names.
   */
  fused: {
    readonly tied: readonly (readonly [number, number])[];
    readonly lengths?: readonly string[];
  };
}

export interface Attrs extends TracedAttrs, LoweredAttrs {}

export type TracedOp = keyof TracedAttrs;
export type Op = keyof Attrs;
