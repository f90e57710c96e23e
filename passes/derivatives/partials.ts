import { type Builder, buildGraph } from '../../ir/builder.ts';
import { computeType, isNarrow } from '../../ir/dtypes.ts';
import type { ElementwiseOp } from '../../ir/elementwise.ts';
import type { Value } from '../../ir/graph.ts';
import type { Attrs, Axes } from '../../ir/ops.ts';
import { axesOf, inversePermutation, omit, pick, range } from '../../ir/shapes.ts';
import { isFixed } from '../../ir/sizes/polynomial.ts';
import { sizeOf } from '../../ir/types.ts';
import type { DifferentiableOp } from './activity.ts';

/** A derivative that is known to be zero is left undefined, and nothing is computed from it. */
export type Derivative = Value | undefined;

/** `g` times the op's partial derivative by each operand. */
export type Partials = (b: Builder, g: Value, inputs: readonly Value[], out: Value) => Derivative[];

export type PointwiseOp = Extract<DifferentiableOp, ElementwiseOp | 'select'>;

/** These Jacobians are diagonal, so one rule serves both modes. Ties and kinks are PyTorch's. */
const formulas: Readonly<Record<PointwiseOp, Partials>> = {
  neg: (b, g) => [b.neg(g)],
  abs: (b, g, [x]) => [b.mul(g, b.map('sign', x))],
  relu: (b, g, _, out) => [b.select(b.map('le', out, 0), 0, g)],
  sqrt: (b, g, _, out) => [b.div(g, b.mul(2, out))],
  exp: (b, g, _, out) => [b.mul(g, out)],
  expm1: (b, g, _, out) => [b.mul(g, b.add(out, 1))],
  log: (b, g, [x]) => [b.div(g, x)],
  log1p: (b, g, [x]) => [b.div(g, b.add(x, 1))],
  sin: (b, g, [x]) => [b.mul(g, b.map('cos', x))],
  cos: (b, g, [x]) => [b.neg(b.mul(g, b.map('sin', x)))],
  tan: (b, g, _, out) => [b.mul(g, b.add(1, b.square(out)))],
  asin: (b, g, [x]) => [b.div(g, b.map('sqrt', b.sub(1, b.square(x))))],
  acos: (b, g, [x]) => [b.neg(b.div(g, b.map('sqrt', b.sub(1, b.square(x)))))],
  atan: (b, g, [x]) => [b.div(g, b.add(1, b.square(x)))],
  sinh: (b, g, [x]) => [b.mul(g, b.map('cosh', x))],
  cosh: (b, g, [x]) => [b.mul(g, b.map('sinh', x))],
  tanh: (b, g, _, out) => [b.mul(g, b.sub(1, b.square(out)))],
  sigmoid: (b, g, _, out) => [b.mul(g, b.mul(out, b.sub(1, out)))],
  erf: (b, g, [x]) => [b.mul(g, b.mul(2 / Math.sqrt(Math.PI), b.map('exp', b.neg(b.square(x)))))],

  add: (_, g) => [g, g],
  sub: (b, g) => [g, b.neg(g)],
  mul: (b, g, [x, y]) => [b.mul(g, y), b.mul(g, x)],
  div: (b, g, [, y], out) => [b.div(g, y), b.neg(b.mul(g, b.div(out, y)))],
  mod: (b, g, [x, y]) => [g, b.neg(b.mul(g, b.map('floorDiv', x, y)))],
  maximum: (b, g, [x, y]) => [ifGreater(b, g, x, y), ifGreater(b, g, y, x)],
  minimum: (b, g, [x, y]) => [ifGreater(b, g, y, x), ifGreater(b, g, x, y)],
  pow(b, g, [x, y], out) {
    // The guards go on the operands, so that higher derivatives meet no infinity either.
    const lowered = b.select(b.map('eq', y, 0), y, b.sub(y, 1));
    const flatInY = b.map('and', b.map('eq', x, 0), b.map('le', 0, y));
    return [
      b.mul(g, b.mul(y, b.map('pow', x, lowered))),
      b.mul(g, b.mul(out, b.map('log', b.select(flatInY, 1, x)))),
    ];
  },
  atan2(b, g, [y, x]) {
    const squared = b.add(b.square(x), b.square(y));
    const scaled = b.div(g, b.select(b.map('eq', squared, 0), 1, squared));
    return [b.mul(scaled, x), b.neg(b.mul(scaled, y))];
  },
  select: (b, g, [condition]) => [undefined, b.select(condition, g, 0), b.select(condition, 0, g)],
};

/** From the operand, where the result is so near a constant that it has lost the slope. */
const fromOperand: Partial<Record<PointwiseOp, Partials>> = {
  expm1: (b, g, [x]) => [b.mul(g, b.map('exp', x))],
  tanh: (b, g, [x]) => [b.mul(g, b.mul(4, logisticSlope(b, b.add(x, x))))],
  sigmoid: (b, g, [x]) => [b.mul(g, logisticSlope(b, x))],
};

function logisticSlope(b: Builder, x: Value): Value {
  return b.mul(b.map('sigmoid', x), b.map('sigmoid', b.neg(x)));
}

/** Each of these rounds at most once, and so gains nothing from a wider type. */
const singleSteps: readonly PointwiseOp[] = [
  'neg',
  'abs',
  'relu',
  'add',
  'sub',
  'select',
  'maximum',
  'minimum',
];

export const pointwiseOps = Object.keys(formulas) as PointwiseOp[];

/** The partials of an op. For a narrow dtype they may be in its compute type, for the caller to round. */
export function partialsOf(op: PointwiseOp): Partials {
  return (b, g, inputs, out) => {
    if (!isNarrow(out.dtype) || singleSteps.includes(op)) return formulas[op](b, g, inputs, out);
    const [wide, ...operands] = [g, ...inputs].map((x) => b.cast(x, computeType(x.dtype)));
    return (fromOperand[op] ?? formulas[op])(b, wide, operands, b.op(op, operands, {}));
  };
}

/** `g` where x beats y, and half of it where they tie. */
function ifGreater(b: Builder, g: Value, x: Value, y: Value): Value {
  return b.select(b.map('lt', x, y), 0, b.select(b.map('eq', x, y), b.mul(g, 0.5), g));
}

/** Repeats a reduction's result along the axes that it dropped from `x`. */
export function unreduce(b: Builder, reduced: Value, x: Value, axes: Axes): Value {
  return b.broadcast(reduced, x.shape, omit(axesOf(x.shape), axes));
}

/** `g`, shaped like `x`, times the partial derivative of the reduction by each element. */
export function reductionPartials(
  b: Builder,
  g: Value,
  x: Value,
  out: Value,
  { kind, axes }: Attrs['reduce'],
): Value {
  if (kind === 'sum' || sizeOf(x.shape) === 0) return g;
  const wide = computeType(x.dtype);
  const times = (factors: Value): Value => b.cast(b.mul(b.cast(g, wide), factors), x.dtype);
  if (kind === 'prod') return times(productOfOthers(b, b.cast(x, wide), axes));
  const winners = b.cast(b.map('eq', x, unreduce(b, out, x, axes)), wide);
  const share = unreduce(b, b.div(1, b.sum(winners, axes)), x, axes);
  return times(b.mul(winners, share));
}

/** Never divides, so that derivatives of every order are right where elements are zero. */
function productOfOthers(b: Builder, x: Value, axes: Axes): Value {
  const kept = omit(axesOf(x.shape), axes);
  const perm = [...kept, ...axes];
  const byHalves = (rows: Value): Value => {
    const length = rows.shape[1];
    if (length === 1) return b.full(rows, 1);
    const half = Math.ceil(length / 2);
    const even = b.pad(rows, [1], [[0, 2 * half - length]], 1);
    const [left, right] = [b.sliceAxis(even, 1, 0, half), b.sliceAxis(even, 1, half, half)];
    const otherPairs = byHalves(b.mul(left, right));
    const others = b.concat([b.mul(otherPairs, right), b.mul(otherPairs, left)], 1);
    return b.sliceAxis(others, 1, 0, length);
  };
  const moved = b.transpose(x, perm);
  const rows = b.reshape(moved, [sizeOf(pick(x.shape, kept)), sizeOf(pick(x.shape, axes))]);
  const others = isFixed(rows.shape[1]) ? byHalves(rows) : bySteps(b, rows);
  return b.transpose(b.reshape(others, moved.shape), inversePermutation(perm));
}

/** For rows of a named length: the product of the elements before each, times that of those after. */
function bySteps(b: Builder, rows: Value): Value {
  const columns = b.transpose(rows, [1, 0]);
  const one = b.full({ dtype: rows.dtype, shape: [rows.shape[0]] }, 1);
  const step = buildGraph([one, one], (inner, [product, x]) => [inner.mul(product, x), product]);
  const [before, after] = [false, true].map(
    (reverse) =>
      b.emit('scan', [one, columns], { length: rows.shape[1], consts: 0, carries: 1, reverse }, [
        step,
      ])[1],
  );
  return b.transpose(b.mul(before, after), [1, 0]);
}

export function poolWindows(b: Builder, x: Value, attrs: Attrs['maxPool'], fill: number): Value {
  const { axes, window, stride, dilation, pad } = attrs;
  return b.op('windows', [b.pad(x, axes, pad, fill)], { axes, window, stride, dilation });
}

/** The position within each window of its first maximum. */
export function poolWinners(b: Builder, x: Value, attrs: Attrs['maxPool']): Value {
  const firstMaxima = (values: Value, pool: Attrs['maxPool']): Value => {
    const windows = poolWindows(b, values, pool, -Infinity);
    const axes = range(values.shape.length, windows.shape.length);
    return b.op('argReduce', [windows], { kind: 'max', axes });
  };
  const winners = firstMaxima(x, attrs);
  if (attrs.pad.every(([before]) => before === 0)) return winners;
  // Padding would win its tie with a window of -Infinity, and the gradient would be lost.
  const plane = b.full({ dtype: 'f32', shape: pick(x.shape, attrs.axes) }, 0);
  const firstInside = firstMaxima(plane, { ...attrs, axes: axesOf(plane.shape) });
  return b.map('maximum', winners, b.broadcast(firstInside, winners.shape, attrs.axes));
}

/** Shaped like the pool's windows, and true at the winner of each. */
export function winnerMask(b: Builder, winners: Value, { window }: Attrs['maxPool']): Value {
  const shape = [...winners.shape, ...window];
  const positions = b.reshape(b.iota([sizeOf(window)], 0), window);
  return b.map('eq', b.broadcast(winners, shape, axesOf(winners.shape)), positions);
}
