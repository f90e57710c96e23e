import {
  computeType,
  type DType,
  dtypeTable,
  isFloat,
  isInteger,
  roundTo,
} from '../../ir/dtypes.ts';
import { type KernelBuilder, literal } from '../kernel/builder.ts';
import type { Operand, Stored } from '../kernel/ir.ts';
import { differs } from './compare.ts';
import { isNaN, like } from './float.ts';
import {
  fromBrainBits,
  fromHalfBits,
  narrowToOdd,
  roundToBrain,
  roundToHalf,
  toBrainBits,
  toHalfBits,
} from './half.ts';

/** How memory holds a dtype, and how that differs from what registers hold. */
interface Format {
  readonly stored: Stored;
  decode?(k: KernelBuilder, loaded: Operand): Operand;
  encode?(k: KernelBuilder, value: Operand): Operand;
  /** From the compute type to the nearest value that a narrow dtype holds. */
  round?(k: KernelBuilder, value: Operand): Operand;
}

const formats: Readonly<Record<DType, Format>> = {
  f32: { stored: 'f32' },
  f16: { stored: 'u16', decode: fromHalfBits, encode: toHalfBits, round: roundToHalf },
  bf16: { stored: 'u16', decode: fromBrainBits, encode: toBrainBits, round: roundToBrain },
  f64: { stored: 'f64' },
  i8: { stored: 'i8', round: (k, x) => k.shift('shiftRight', k.shift('shiftLeft', x, 24), 24) },
  u8: { stored: 'u8', round: (k, x) => k.op('and', x, 255) },
  i32: { stored: 'i32' },
  u32: { stored: 'u32' },
  bool: {
    stored: 'u32',
    decode: (k, loaded) => k.compare('ne', loaded, 0),
    encode: (k, value) => applyCast(k, value, 'bool', 'u32'),
  },
};

export function constantOf(dtype: DType, value: number): Operand {
  return literal(computeType(dtype), roundTo(dtype, value));
}

export function storedAs(dtype: DType): Stored {
  return formats[dtype].stored;
}

/** From what a load gives to what registers hold. */
export function decode(k: KernelBuilder, loaded: Operand, dtype: DType): Operand {
  return formats[dtype].decode?.(k, loaded) ?? loaded;
}

/** From what registers hold to what a store takes. A narrow dtype is rounded on the way. */
export function encode(k: KernelBuilder, value: Operand, dtype: DType): Operand {
  return formats[dtype].encode?.(k, value) ?? value;
}

export function applyRounding(k: KernelBuilder, value: Operand, dtype: DType): Operand {
  return formats[dtype].round?.(k, value) ?? value;
}

/** Floats become integers by truncating and saturating, with 0 for NaN. i32 and u32 wrap. */
export function applyCast(k: KernelBuilder, x: Operand, from: DType, to: DType): Operand {
  if (from === to) return x;
  if (to === 'bool') return differs(k, x, like(x, 0));
  if (from === 'bool') return k.select(x, literal(computeType(to), 1), 0);
  const wide = computeType(to);
  if (!isFloat(to))
    return isInteger(from) ? applyRounding(k, k.bitcast(x, wide), to) : saturate(k, x, to);
  const roundsTwice = from === 'f64' && to === 'f16';
  return applyRounding(k, roundsTwice ? narrowToOdd(k, x) : k.convert(x, wide), to);
}

function saturate(k: KernelBuilder, x: Operand, to: DType): Operand {
  const [least, greatest] = dtypeTable[to].limits;
  const truncated = k.convert(k.op('max', x, least), computeType(to));
  return k.select(isNaN(k, x), 0, k.select(k.compare('lt', x, greatest + 1), truncated, greatest));
}
