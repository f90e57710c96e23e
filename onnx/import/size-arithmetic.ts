import { type DType, isFloat, isNarrow } from '../../ir/dtypes.ts';
import { range, stridesOf } from '../../ir/shapes.ts';
import { exactQuotient, minus, plus, times, total } from '../../ir/sizes/arithmetic.ts';
import { isAtMost, isBelow } from '../../ir/sizes/order.ts';
import { isSize, type Size } from '../../ir/sizes/polynomial.ts';
import { floorDiv, greater, lesser, modulo, oneIfBelow } from '../../ir/sizes/rounding.ts';
import { type Shape, sizeOf, type TensorType } from '../../ir/types.ts';
import type { Call } from './call.ts';

// Shape arithmetic on the lengths of named axes, which the interpreter cannot do.

/** A small tensor whose elements are known, some of them as sizes. */
export interface Known {
  readonly dtype: DType;
  readonly shape: Shape;
  readonly data: ArrayLike<Size>;
}

type Combine = (...operands: Size[]) => Size | undefined;

const not = (x: Size): Size => minus(1, x);
const differ = (x: Size, y: Size): Size => plus(oneIfBelow(x, y), oneIfBelow(y, x));
const all =
  (combine: (x: Size, y: Size) => Size): Combine =>
  (...sizes) =>
    sizes.reduce((x, y) => combine(x, y));

/** Towards zero, as ONNX divides integers. */
function quotient(x: Size, y: Size): Size | undefined {
  if (!isBelow(0, y)) return exactQuotient(x, y);
  return exactQuotient(x, y) ?? floorDiv(plus(x, times(oneIfBelow(x, 0), minus(y, 1))), y);
}

/** Truth is 1 or 0, so a test of a length is a size too. */
const elementwise: Readonly<Record<string, Combine>> = {
  Abs: (x) => greater(x, minus(0, x)),
  Add: plus,
  And: times,
  Ceil: (x) => x,
  Equal: (x, y) => not(differ(x, y)),
  Floor: (x) => x,
  Greater: (x, y) => oneIfBelow(y, x),
  GreaterOrEqual: (x, y) => not(oneIfBelow(x, y)),
  Less: oneIfBelow,
  LessOrEqual: (x, y) => not(oneIfBelow(y, x)),
  Max: all(greater),
  Min: all(lesser),
  Mul: times,
  Neg: (x) => minus(0, x),
  Not: not,
  Or: greater,
  Sub: minus,
  Sum: all(plus),
  Where: (condition, x, y) => plus(times(condition, x), times(not(condition), y)),
};

function combinerFor(node: Call, op: string, from: DType, to: DType): Combine | undefined {
  if (op === 'Div') return isFloat(from) ? exactQuotient : quotient;
  if (op === 'Mod')
    return (x, y) =>
      isBelow(0, y) && (isAtMost(0, x) || !node.flag('fmod')) ? modulo(x, y) : undefined;
  if (op !== 'Cast' && op !== 'CastLike')
    return Object.hasOwn(elementwise, op) ? elementwise[op] : undefined;
  return isNarrow(to) ? undefined : (x) => (to === 'bool' ? differ(x, 0) : x);
}

/** The elements of an arithmetic node's result, if they are sizes too. */
export function computeSizes(
  node: Call,
  op: string,
  operands: readonly Known[],
  result: TensorType,
): Size[] | undefined {
  const [{ data, dtype }] = operands;
  if (!operands.every((operand) => Array.from(operand.data).every(isSize))) return undefined;
  const joining = (
    { ReduceProd: times, ReduceSum: plus, ReduceMax: greater, ReduceMin: lesser } as const
  )[op];
  if (joining) return sizeOf(result.shape) === 1 ? [all(joining)(...Array.from(data))!] : undefined;
  const combine = combinerFor(node, op, dtype, result.dtype);
  const sizes = range(0, sizeOf(result.shape)).map((at) =>
    combine?.(
      ...operands.map((operand) => operand.data[sourceOf(at, result.shape, operand.shape)]),
    ),
  );
  return sizes.every((size) => size !== undefined) ? sizes : undefined;
}

/** The element of an operand that broadcasting puts at `at`. */
function sourceOf(at: number, whole: Shape, shape: Shape): number {
  const [steps, strides] = [stridesOf(whole).slice(whole.length - shape.length), stridesOf(shape)];
  return total(
    shape.map((length, axis) => (Math.floor(at / steps[axis]) % length) * strides[axis]),
  );
}

/** For each operator that only moves elements, whether its input at a position holds them. */
const first = (position: number): boolean => position === 0;
export const moved: Readonly<Record<string, (position: number) => boolean>> = {
  ...Object.fromEntries(
    [
      'Expand',
      'Flatten',
      'Gather',
      'Identity',
      'Reshape',
      'Slice',
      'Split',
      'Squeeze',
      'Tile',
      'Transpose',
      'Unsqueeze',
    ].map((op) => [op, first]),
  ),
  Concat: () => true,
};
