import { computeType, type DType, type HostArray } from '../../ir/dtypes.ts';
import { threefry } from '../../ir/interpreter/special.ts';

/**
 * The interpreter's values, and how far from each a correct backend may be. A radius of 0 asks for
 * the same value, and one of Infinity allows anything.
 */
export interface Balls {
  readonly values: HostArray;
  readonly radii: Float64Array;
}

export interface Precision {
  /** The gap between 1 and the next value. */
  readonly epsilon: number;
  /** An error that is always allowed: a GPU may flush f32's subnormals to zero. */
  readonly tiny: number;
  readonly huge: number;
}

export function precisionOf(dtype: DType): Precision {
  if (dtype === 'f16') return { epsilon: 2 ** -10, tiny: 2 ** -24, huge: 65504 };
  if (dtype === 'bf16') return { ...precisionOf('f32'), epsilon: 2 ** -7, huge: 2 ** 127 };
  if (dtype === 'f64') return { epsilon: 2 ** -52, tiny: 2 ** -1000, huge: 2 ** 1000 };
  return { epsilon: 2 ** -23, tiny: 2 ** -120, huge: 2 ** 126 };
}

/** A narrow float is computed in f32, and rounded after. */
export function workingPrecisionOf(dtype: DType): Precision {
  return precisionOf(computeType(dtype));
}

export function exact(values: HostArray): Balls {
  return { values, radii: new Float64Array(values.length) };
}

export function unknown(values: HostArray): Balls {
  return { values, radii: new Float64Array(values.length).fill(Infinity) };
}

/** Sums and products of a few such numbers are exact in f32, in any order. */
export function isCoarse(value: number): boolean {
  return Number.isInteger(value * 16) && Math.abs(value) <= 64;
}

let stamps = 0;

/**
 * The radius of a result that is `error` off before it is stored. Each is stretched by a factor
 * of its own, so that equal radii mark copies of one computed value.
 */
export function afterRounding(value: number, error: number, dtype: DType): number {
  if (error === 0) return 0;
  if (!Number.isFinite(error)) return Infinity;
  if (!Number.isFinite(value)) return 0;
  const { epsilon, tiny, huge } = precisionOf(dtype);
  if (Math.abs(value) + error >= huge) return Infinity;
  const stamp = 1 + threefry(0, 0, stamps++, 0) / 2 ** 36;
  return (error + epsilon * (Math.abs(value) + error) + tiny) * stamp;
}

/** Whether every correct backend orders two elements as the interpreter does. */
export function isOrdered(x: Balls, i: number, y: Balls, j: number): boolean {
  const [r, s] = [x.radii[i], y.radii[j]];
  if (r + s === 0) return true;
  if (r + s === Infinity) return false;
  const areCopies = x.values[i] === y.values[j] && Math.abs(r - s) < 1e-8 * r;
  return areCopies || !(Math.abs(x.values[i] - y.values[j]) <= r + s);
}

export function contains({ values, radii }: Balls, i: number, actual: number): boolean {
  if (radii[i] === Infinity || actual === values[i]) return true;
  return Number.isNaN(values[i]) ? Number.isNaN(actual) : Math.abs(actual - values[i]) <= radii[i];
}
