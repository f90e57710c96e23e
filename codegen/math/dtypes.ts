import { roundTo } from '../../ir/scalars.ts';
import { isFloat, isInteger, type DType } from '../../ir/types.ts';
import { literal, type KernelBuilder } from '../kernel/builder.ts';
import type { Operand, Scalar, Stored } from '../kernel/ir.ts';
import { differs } from './compare.ts';
import { isNaN, like } from './float.ts';
import { fromHalfBits, narrowToOdd, roundToHalf, toHalfBits } from './half.ts';

/** What registers hold a dtype in. An f16 is an f32 with a value that f16 can hold. */
export function scalarOf(dtype: DType): Scalar {
  return dtype === 'f16' ? 'f32' : dtype;
}

export function constantOf(dtype: DType, value: number): Operand {
  return literal(scalarOf(dtype), roundTo[dtype](value));
}

export function storedAs(dtype: DType): Stored {
  if (dtype === 'f16') return 'u16';
  return dtype === 'bool' ? 'u32' : dtype;
}

/** From what a load gives to what registers hold. */
export function decode(k: KernelBuilder, loaded: Operand, dtype: DType): Operand {
  if (dtype === 'f16') return fromHalfBits(k, loaded);
  return dtype === 'bool' ? k.compare('ne', loaded, 0) : loaded;
}

/** From what registers hold to what a store takes. Any f32 is rounded to the nearest f16. */
export function encode(k: KernelBuilder, value: Operand, dtype: DType): Operand {
  if (dtype === 'f16') return toHalfBits(k, value);
  return dtype === 'bool' ? applyCast(k, value, 'bool', 'u32') : value;
}

/** Floats become integers by truncating and saturating, with 0 for NaN. i32 and u32 wrap. */
export function applyCast(k: KernelBuilder, x: Operand, from: DType, to: DType): Operand {
  if (from === to) return x;
  if (to === 'bool') return differs(k, x, like(x, 0));
  if (from === 'bool') return k.select(x, literal(scalarOf(to), 1), 0);
  if (to === 'f16') return roundToHalf(k, from === 'f64' ? narrowToOdd(k, x) : k.convert(x, 'f32'));
  if (isFloat(to)) return k.convert(x, to);
  return isInteger(from) ? k.bitcast(x, to) : saturate(k, x, to);
}

function saturate(k: KernelBuilder, x: Operand, to: Scalar): Operand {
  const [least, limit] = to === 'i32' ? [-(2 ** 31), 2 ** 31] : [0, 2 ** 32];
  const truncated = k.convert(k.op('max', x, least), to);
  return k.select(isNaN(k, x), 0, k.select(k.compare('lt', x, limit), truncated, limit - 1));
}
