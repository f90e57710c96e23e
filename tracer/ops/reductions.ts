import type { Builder } from '../../ir/builder.ts';
import { describe } from '../../ir/describe.ts';
import { ShapeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import type { Axes } from '../../ir/ops.ts';
import { axesOf, omit, pick } from '../../ir/shapes.ts';
import { isFixed } from '../../ir/sizes/polynomial.ts';
import { sizeOf } from '../../ir/types.ts';
import { type AxisList, checkOptions, resolveAxes } from './arguments.ts';
import { asSummand, inFullPrecision } from './promotion.ts';

export interface ReduceOptions {
  /** Leaves each reduced axis in the result, with length 1. */
  readonly keepDims?: boolean;
}

export interface VarianceOptions extends ReduceOptions {
  /** Taken off the count that the squares are divided by: 1 gives the sample variance. */
  readonly ddof?: number;
}

type Reduction = (b: Builder, x: Value, axes: Axes, options: VarianceOptions) => Value;

const reductions = {
  sum: (b, x, axes) => b.sum(asSummand(b, x), axes),
  prod: (b, x, axes) => b.reduce('prod', asSummand(b, x), axes),
  max: (b, x, axes) => b.reduce('max', x, axes),
  min: (b, x, axes) => b.reduce('min', x, axes),
  any: (b, x, axes) => b.reduce('max', b.cast(x, 'bool'), axes),
  all: (b, x, axes) => b.reduce('min', b.cast(x, 'bool'), axes),
  argMax: (b, x, axes) => argExtreme(b, 'max', x, axes),
  argMin: (b, x, axes) => argExtreme(b, 'min', x, axes),
  mean: (b, x, axes) => inFullPrecision(b, x, (wide) => mean(b, wide, axes)),
  logSumExp: (b, x, axes) => inFullPrecision(b, x, (wide) => logSumExp(b, wide, axes)),
  variance: (b, x, axes, { ddof }) =>
    inFullPrecision(b, x, (wide) => variance(b, wide, axes, ddof)),
  std: (b, x, axes, { ddof }) =>
    inFullPrecision(b, x, (wide) => rootOf(b, variance(b, wide, axes, ddof))),
} satisfies Record<string, Reduction>;

export type ReductionName = keyof typeof reductions;

/** Options may stand in the place of `axis`, to reduce over all axes. */
export function reduce(
  b: Builder,
  name: ReductionName,
  x: Value,
  axis: AxisList | VarianceOptions,
  options: VarianceOptions = {},
): Value {
  if (typeof axis === 'object' && axis !== null && !Array.isArray(axis)) {
    return reduce(b, name, x, null, axis as VarianceOptions);
  }
  const takesDdof = name === 'variance' || name === 'std';
  checkOptions(name, options, takesDdof ? ['keepDims', 'ddof'] : ['keepDims']);
  const axes = resolveAxes(x, axis as AxisList).sort((i, j) => i - j);
  const result = (reductions[name] as Reduction)(b, x, axes, options);
  if (!options.keepDims) return result;
  return b.reshape(
    result,
    x.shape.map((length, i) => (axes.includes(i) ? 1 : length)),
  );
}

function argExtreme(b: Builder, kind: 'max' | 'min', x: Value, axes: Axes): Value {
  if (axes.length === 0) return b.full({ dtype: 'i32', shape: x.shape }, 0);
  return b.op('argReduce', [x], { kind, axes });
}

function mean(b: Builder, x: Value, axes: Axes): Value {
  return b.div(b.sum(x, axes), sizeOf(pick(x.shape, axes)));
}

/** Takes a result of reducing `x` over `axes` from each element that went into it. */
function subtractReduced(b: Builder, x: Value, reduced: Value, axes: Axes): Value {
  return b.sub(x, b.broadcast(reduced, x.shape, omit(axesOf(x.shape), axes)));
}

/** Two passes, because the mean of squares less the squared mean cancels far from zero. */
function variance(b: Builder, x: Value, axes: Axes, ddof = 0): Value {
  if (!Number.isFinite(ddof)) throw new ShapeError(`ddof must be a number, not ${describe(ddof)}.`);
  const deviations = subtractReduced(b, x, mean(b, x, axes), axes);
  const count = sizeOf(pick(x.shape, axes));
  const squares = b.sum(b.square(deviations), axes);
  if (isFixed(count)) return b.div(squares, Math.max(0, count - ddof));
  return b.div(squares, b.map('maximum', b.sub(b.full(squares, count), ddof), 0));
}

/** A square root whose gradient at 0 is 0, as that of PyTorch's `std` is. */
function rootOf(b: Builder, x: Value): Value {
  const isZero = b.map('eq', x, 0);
  return b.select(isZero, 0, b.map('sqrt', b.select(isZero, 1, x)));
}

function logSumExp(b: Builder, x: Value, axes: Axes): Value {
  const greatest = b.reduce('max', b.op('stopGradient', [x], {}), axes);
  // Taking an infinity from itself would give NaN.
  const shift = b.select(b.map('isFinite', greatest), greatest, 0);
  const total = b.sum(b.map('exp', subtractReduced(b, x, shift, axes)), axes);
  // A row of nothing but -Infinity has no gradient, where the logarithm's would be 0 / 0.
  const isMasked = b.map('eq', total, 0);
  return b.select(isMasked, -Infinity, b.add(b.map('log', b.select(isMasked, 1, total)), shift));
}
