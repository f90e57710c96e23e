import { type DType, dtypeTable } from './dtypes.ts';
import type { ElementwiseOp } from './elementwise.ts';
import type { NodeOf } from './graph.ts';
import type { Axes, ReduceKind, SlidingAttrs } from './ops.ts';
import { times } from './sizes/arithmetic.ts';
import { isAtMost } from './sizes/order.ts';
import { isFixed, type Size } from './sizes/polynomial.ts';
import { ceilDiv, oneIfBelow } from './sizes/rounding.ts';
import type { Target } from './target.ts';
import { type Shape, sizeOf } from './types.ts';

/** A block of a nest of axes: one step of the axes before `axis`, and all of those after it. */
export interface Cut {
  readonly axis: number;
  /** How much of `axis` a block takes. The last block may have less. */
  readonly step: number;
}

/**
 * The cut whose blocks come closest to `limit` elements without passing it, evenly if it can. A
 * block's size is fixed, so it never takes a named axis whole.
 */
export function cutAxes(lengths: Shape, limit: number): Cut {
  let axis = lengths.length - 1;
  let inner = 1;
  while (axis > 0 && isFixed(lengths[axis]) && inner * lengths[axis] <= limit)
    inner *= lengths[axis--];
  const most = Math.max(1, Math.floor(limit / inner));
  return { axis, step: isFixed(lengths[axis]) ? evenStep(lengths[axis], most) : most };
}

/** A step of at most `limit` that divides `length`, or failing that leaves a large last piece. */
function evenStep(length: number, limit: number): number {
  for (let step = Math.min(length, limit); step * 2 > limit; step--) {
    if (length % step === 0) return step;
  }
  return Math.ceil(length / Math.ceil(length / limit));
}

/** The op that joins two partial results of a reduction. */
export const reductionSteps: Readonly<Record<ReduceKind, ElementwiseOp>> = {
  sum: 'add',
  prod: 'mul',
  max: 'maximum',
  min: 'minimum',
};

/** What reducing no elements gives. */
export function reduceIdentity(kind: ReduceKind, dtype: DType): number {
  const [least, greatest] = dtypeTable[dtype].limits;
  return { sum: 0, prod: 1, max: least, min: greatest }[kind];
}

/** Neighbouring axes that a reduction all drops or all keeps. */
export interface Run {
  readonly length: number;
  readonly reduced: boolean;
}

/** How a reduction divides its operand, in a form that no reshape changes. */
export function runsOf(shape: Shape, reducedAxes: Axes): Run[] {
  const runs: Run[] = [];
  for (const [axis, length] of shape.entries()) {
    if (length === 1) continue;
    const reduced = reducedAxes.includes(axis);
    const joined = runs.at(-1)?.reduced === reduced ? runs.pop()!.length : 1;
    runs.push({ length: times(joined, length), reduced });
  }
  return runs;
}

export function sameRuns(a: readonly Run[], b: readonly Run[]): boolean {
  return (
    a.length === b.length &&
    a.every((run, i) => run.length === b[i].length && run.reduced === b[i].reduced)
  );
}

export function keptSize(runs: readonly Run[]): number {
  return sizeOf(runs.filter((run) => !run.reduced).map((run) => run.length));
}

/** For each axis of a fold, the most windows that can cover one element. */
export function foldOverlaps(windows: Shape, { axes, stride, dilation }: SlidingAttrs): number[] {
  return axes.map((axis, i) => {
    const window = windows[windows.length - axes.length + i];
    const covering = dilation[i] === 1 ? ceilDiv(window, stride[i]) : window;
    if (isFixed(covering) !== isFixed(windows[axis]))
      return isFixed(covering) ? covering : windows[axis];
    return isAtMost(windows[axis], covering) ? windows[axis] : covering;
  });
}

/** A row of attention stays in registers only up to this size. */
export const widestHead = 256;

/** 1 where attention has too few queries to fill a tile, so that it takes them one by one; else 0. */
export function goesByRows({ inputs: [q, , v] }: NodeOf<'attention'>, { lanes }: Target): Size {
  if (![q, v].every(({ shape }) => isAtMost(shape.at(-1)!, widestHead))) return 0;
  return oneIfBelow(q.shape.at(-2)!, Math.max(4, lanes / 2));
}

/** Where `adjoin` starts each array, and last where they end. */
export function adjoinedStarts(shapes: readonly Shape[], unit: number): number[] {
  const starts = [0];
  for (const shape of shapes) starts.push(starts.at(-1)! + Math.ceil(sizeOf(shape) / unit) * unit);
  return starts;
}
