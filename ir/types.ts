export const dtypes = ['f32', 'f16', 'f64', 'i32', 'u32', 'bool'] as const;
export type DType = (typeof dtypes)[number];

export type Shape = readonly number[];

export interface TensorType {
  readonly dtype: DType;
  readonly shape: Shape;
}

/** Values as the host sees them: f16 is widened to f32, and bool is 0 or 1 in a byte. */
export type HostArray = Float32Array | Float64Array | Int32Array | Uint32Array | Uint8Array;

/** Kernels index with i32. */
export const maxElements = 2 ** 31 - 1;

export function isFloat(dtype: DType): boolean {
  return dtype === 'f32' || dtype === 'f16' || dtype === 'f64';
}

export function isInteger(dtype: DType): boolean {
  return dtype === 'i32' || dtype === 'u32';
}

/** Bytes that one element takes on a device. A bool takes a word, as WGSL has nothing smaller. */
export function elementBytes(dtype: DType): number {
  return dtype === 'f64' ? 8 : dtype === 'f16' ? 2 : 4;
}

export function sizeOf(shape: Shape): number {
  return shape.reduce((size, length) => size * length, 1);
}

export function bytesOf(type: TensorType): number {
  return sizeOf(type.shape) * elementBytes(type.dtype);
}

export function sameShape(a: Shape, b: Shape): boolean {
  return a.length === b.length && a.every((length, axis) => length === b[axis]);
}

export function sameType(a: TensorType, b: TensorType): boolean {
  return a.dtype === b.dtype && sameShape(a.shape, b.shape);
}

export function formatType(type: TensorType): string {
  return `${type.dtype}[${type.shape.join(',')}]`;
}
