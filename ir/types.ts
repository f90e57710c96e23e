import { elementBytes, type DType } from './dtypes.ts';

export type Shape = readonly number[];

export interface TensorType {
  readonly dtype: DType;
  readonly shape: Shape;
}

/** Kernels index with i32. */
export const maxElements = 2 ** 31 - 1;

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
