import type { Builder } from '../../ir/builder.ts';
import {
  computeType,
  type DType,
  dtypeTable,
  holds,
  isByte,
  isFloat,
  isNarrow,
} from '../../ir/dtypes.ts';
import { DTypeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import { isSize } from '../../ir/sizes/polynomial.ts';

/** Any float beats any integer, and within a kind the more precise wins. */
function precedence(dtype: DType): number {
  return dtypeTable[dtype].precision + (isFloat(dtype) ? 64 : 0);
}

/** The dtype that tensors of these dtypes meet in, or undefined where none holds them all. */
export function widest(dtypes: readonly DType[]): DType | undefined {
  const most = dtypes.reduce((a, b) => (precedence(b) > precedence(a) ? b : a), 'bool');
  const hasBoth = (x: DType, y: DType): boolean => most === x && dtypes.includes(y);
  if (hasBoth('f16', 'bf16') || hasBoth('u8', 'i8')) return computeType(most);
  return hasBoth('u32', 'i32') || hasBoth('u32', 'i8') ? undefined : most;
}

/** The dtype that a JavaScript number takes beside tensors of `dtype`. */
export function dtypeForNumber(value: number, dtype: DType): DType {
  if (isByte(dtype) && isSize(value) && !holds(dtype, value)) return 'i32';
  return isFloat(dtype) || (dtype !== 'bool' && isSize(value)) ? dtype : 'f32';
}

export function promoteValues(b: Builder, values: readonly Value[]): Value[] {
  const dtype = widest(values.map((value) => value.dtype));
  if (dtype) return values.map((value) => b.cast(value, dtype));
  throw new DTypeError('neither i32 nor u32 holds the other. Cast one of the operands first.');
}

export function asFloat(b: Builder, x: Value): Value {
  return isFloat(x.dtype) ? x : b.cast(x, 'f32');
}

export function asNumber(b: Builder, x: Value): Value {
  return x.dtype === 'bool' ? b.cast(x, 'i32') : x;
}

/** Sums of bytes are i32, as they would soon wrap around. */
export function asSummand(b: Builder, x: Value): Value {
  return isByte(x.dtype) ? b.cast(x, 'i32') : asNumber(b, x);
}

/** Runs a formula of several steps in f32 at least, so that f16 is rounded only once. */
export function inFullPrecision(b: Builder, x: Value, formula: (x: Value) => Value): Value {
  return isNarrow(x.dtype)
    ? b.cast(formula(b.cast(x, computeType(x.dtype))), x.dtype)
    : formula(asFloat(b, x));
}
