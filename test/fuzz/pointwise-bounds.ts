import { elementwise, type ElementwiseOp } from '../../ir/elementwise.ts';
import type { NodeOf } from '../../ir/graph.ts';
import { castScalar, scalarFunction, type ScalarFunction } from '../../ir/interpreter/scalar.ts';
import { isFloat, type DType, type HostArray } from '../../ir/dtypes.ts';
import {
  afterRounding,
  isCoarse,
  isOrdered,
  precisionOf,
  workingPrecisionOf,
  type Balls,
} from './balls.ts';

type PointwiseOp = ElementwiseOp | 'cast';

/** Units in the last place that a math function may be off by. */
const mathUlps = 16;
const comparisons = ['eq', 'ne', 'lt', 'le'];
const periodic = ['sin', 'cos', 'tan'];

export function pointwiseRadii(
  { op, inputs, outputs }: NodeOf<PointwiseOp>,
  args: readonly Balls[],
  values: HostArray,
): Float64Array {
  const [from, to] = [inputs[0].dtype, outputs[0].dtype];
  const f: ScalarFunction =
    op === 'cast' ? castScalar(from, isFloat(to) ? 'f64' : to) : scalarFunction(op, from);
  return Float64Array.from(values, (value, i) => {
    if (comparisons.includes(op)) return isOrdered(args[0], i, args[1], i) ? 0 : Infinity;
    const centre = args.map((arg) => arg.values[i]);
    const radii = args.map((arg) => arg.radii[i]);
    if (radii.includes(Infinity)) return Infinity;
    if (!isFloat(from) && !isFloat(to)) return 0;

    const { epsilon } = workingPrecisionOf(from);
    // Reducing an argument, by 2π or by a divisor, is as good as moving it a little.
    const isReduced =
      op === 'mod' || op === 'floorDiv' ? !centre.every(isCoarse) : periodic.includes(op);
    if (isReduced) radii[0] += 4 * epsilon * Math.abs(centre[0]);
    if (!isSmooth(op, centre, radii, from)) return Infinity;
    const spread = spreadOf(f, centre, radii);
    if (!isFloat(to)) return spread > 0 ? Infinity : 0;

    const ideal = f(...centre);
    // Working in a wider type may avoid the overflow.
    if (Number.isFinite(ideal) && Math.abs(ideal) > precisionOf(to).huge) return Infinity;
    const rounding = Number.isFinite(ideal) ? Math.abs(ideal - value) : 0;
    return afterRounding(value, spread + rounding + ownError(op, centre, ideal, to), to);
  });
}

/** False where a pole or a jump may hide between the corners of the operands' ranges. */
function isSmooth(op: PointwiseOp, [x, y]: number[], [r, s]: number[], dtype: DType): boolean {
  const avoidsZero = (value: number, radius: number): boolean =>
    radius === 0 || !(Math.abs(value) <= 2 * radius);
  switch (op) {
    case 'sin':
    case 'cos':
      return r < 0.1;
    case 'tan':
      return r < 0.1 && avoidsZero(Math.cos(x), r);
    case 'pow':
      return avoidsZero(x, r) && (x > 0 || s === 0);
    case 'div':
    case 'floorDiv':
      return avoidsZero(y, s);
    case 'mod':
      return avoidsZero(y, s) && spreadOf(scalarFunction('floorDiv', dtype), [x, y], [r, s]) === 0;
    case 'atan2':
      return avoidsZero(x, r) || y > 2 * s;
    default:
      return true;
  }
}

/** The most that `f` moves over the corners of the operands' ranges. A zero may have any sign. */
function spreadOf(f: ScalarFunction, centre: number[], radii: number[]): number {
  const ends = centre.map((x, i) =>
    x === 0 ? [-radii[i], radii[i]] : [x - radii[i], x + radii[i]],
  );
  const corners = ends[0].flatMap((x) => (ends[1] ? ends[1].map((y) => f(x, y)) : [f(x)]));
  const middle = f(...centre);
  const moves = corners.map((y) =>
    y === middle || Object.is(y, middle) ? 0 : Math.abs(y - middle),
  );
  const spread = Math.max(...moves);
  return Number.isNaN(spread) ? Infinity : spread;
}

/** The error that an op may make on exact operands, besides that of storing its result. */
function ownError(op: PointwiseOp, operands: number[], ideal: number, dtype: DType): number {
  if (!Number.isFinite(ideal) || op === 'cast') return 0;
  const { epsilon, tiny } = workingPrecisionOf(dtype);
  const [x, y] = operands;
  const ulp = epsilon * Math.abs(ideal);
  if (op === 'mod' || op === 'floorDiv') return operands.every(isCoarse) ? 0 : 4 * ulp;
  if (op === 'pow') {
    // `simplify` turns small powers into products, each of them rounded to the dtype.
    const products = 4 * precisionOf(dtype).epsilon * Math.abs(ideal);
    const growth = Math.min(Math.abs(y * Math.log(Math.abs(x))) || 0, 1000);
    return products + (mathUlps + 4 * growth) * ulp + tiny;
  }
  if (op === 'div' || 'costly' in elementwise[op]) return mathUlps * ulp + tiny;
  // Only f32 can be seen to have rounded, as `ideal` is an f64.
  const mayRound =
    dtype === 'f64' && ['add', 'sub', 'mul'].includes(op) && !operands.every(isCoarse);
  return mayRound ? ulp : 0;
}
