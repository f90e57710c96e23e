import { type DType, elementBytes } from './dtypes.ts';
import { times } from './sizes/arithmetic.ts';
import { isFixed, type Size } from './sizes/polynomial.ts';

/** The length of each axis. In a graph, that of a named axis is a stand-in for a number. */
export type Shape = readonly number[];

export interface TensorType {
  readonly dtype: DType;
  readonly shape: Shape;
}

/** Kernels index with i32. */
export const maxElements = 2 ** 31 - 1;

export function sizeOf(shape: Shape): number {
  return shape.reduce(times, 1);
}

export function isFixedShape(shape: Shape): boolean {
  return shape.every(isFixed);
}

/** `sizeOf` for a shape with no named axis, which spares a runtime the algebra. */
export function countOf(shape: Shape): number {
  return shape.reduce((size, length) => size * length, 1);
}

/** Of a type with no named axis. */
export function bytesOf(type: TensorType): number {
  return countOf(type.shape) * elementBytes(type.dtype);
}

export function sizeInBytes(type: TensorType): Size {
  return times(sizeOf(type.shape), elementBytes(type.dtype));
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
