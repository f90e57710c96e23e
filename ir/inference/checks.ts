import { type DType, holds } from '../dtypes.ts';
import { DTypeError, ShapeError } from '../errors.ts';
import type { Graph } from '../graph.ts';
import type { Attrs, Axes, Op, Padding } from '../ops.ts';
import { demandAtMost } from '../sizes/demands.ts';
import { isSize, type Size } from '../sizes/polynomial.ts';
import {
  formatType,
  maxElements,
  sameShape,
  type Shape,
  sizeOf,
  type TensorType,
} from '../types.ts';

export interface TypeRule<K extends Op> {
  readonly operands: number | { readonly atLeast: number };
  readonly regions?: number;
  /** Throws errors that leave out the op's name, which `inferTypes` puts in front. */
  infer(
    inputs: readonly TensorType[],
    attrs: Attrs[K],
    regions: readonly Graph[],
  ): TensorType | readonly TensorType[];
}

export type TypeRules<Ops extends Op> = { readonly [K in Ops]: TypeRule<K> };

export function formatList(items: readonly number[]): string {
  return `[${items.join(',')}]`;
}

export function formatTypes(types: readonly TensorType[]): string {
  return `(${types.map(formatType).join(', ')})`;
}

export function checkDType(x: TensorType, accepted: readonly DType[], role = 'it'): void {
  if (accepted.includes(x.dtype)) return;
  throw new DTypeError(
    `got ${formatType(x)}, but ${role} must be ${accepted.join(' or ')}. ` +
      `Convert it with cast('${accepted[0]}').`,
  );
}

export function checkSameDType(x: TensorType, y: TensorType): void {
  if (x.dtype === y.dtype) return;
  throw new DTypeError(
    `${formatType(x)} and ${formatType(y)} must have one dtype. Convert one with cast.`,
  );
}

export function checkSameShape(x: TensorType, y: TensorType): void {
  if (sameShape(x.shape, y.shape)) return;
  throw new ShapeError(`${formatType(x)} and ${formatType(y)} must have one shape.`);
}

/** Checks an operand whose shape follows from the others. */
export function checkShapeIs(x: TensorType, shape: Shape, role: string): void {
  if (sameShape(x.shape, shape)) return;
  throw new ShapeError(`${role} must have shape ${formatList(shape)}, but got ${formatType(x)}.`);
}

export function checkHolds(dtype: DType, value: number): void {
  if (holds(dtype, value)) return;
  throw new DTypeError(`${dtype} cannot hold ${value}. Use a dtype that can, such as f32.`);
}

export function checkCount(name: string, value: Size, least: number): void {
  const fault = (): Error =>
    new ShapeError(`${name} must be a whole number, at least ${least}, but got ${value}.`);
  if (!isSize(value)) throw fault();
  demandAtMost(least, value, fault);
}

export function checkElements(type: TensorType): void {
  const fault = (): Error =>
    new ShapeError(
      `${formatType(type)} is past the limit of ${maxElements} elements a tensor. ` +
        'Work on smaller pieces, such as batches.',
    );
  const size = sizeOf(type.shape);
  for (const length of size === 0 ? type.shape : [size]) demandAtMost(length, maxElements, fault);
}

export function checkEntries(name: string, list: readonly unknown[], axes: number): void {
  if (list.length === axes) return;
  throw new ShapeError(
    `${name} needs one entry for each of ${axes} axes, but got ${JSON.stringify(list)}.`,
  );
}

export function checkCounts(name: string, list: Shape, axes: number, least: number): void {
  checkEntries(name, list, axes);
  for (const value of list) checkCount(name, value, least);
}

export function checkShape(shape: Shape): void {
  const fault = (): Error =>
    new ShapeError(`${formatList(shape)} is not a shape. Lengths are whole numbers from 0.`);
  if (!shape.every(isSize)) throw fault();
  for (const length of shape) demandAtMost(0, length, fault);
}

export function checkPadding(pad: Padding, axes: number): void {
  checkEntries('pad', pad, axes);
  for (const [before, after] of pad) {
    checkCount('pad', before, 0);
    checkCount('pad', after, 0);
  }
}

export function checkRank(x: TensorType, least: number, layout: string): void {
  if (x.shape.length >= least) return;
  throw new ShapeError(`${formatType(x)} has too few axes for ${layout}. Add one with unsqueeze.`);
}

export function checkAxis(x: TensorType, axis: number): void {
  const rank = x.shape.length;
  if (Number.isInteger(axis) && axis >= 0 && axis < rank) return;
  const valid = rank === 0 ? 'A scalar has none.' : `Its axes are 0 to ${rank - 1}.`;
  throw new ShapeError(`${formatType(x)} has no axis ${axis}. ${valid}`);
}

export function checkAxes(x: TensorType, axes: Axes): void {
  axes.forEach((axis, i) => {
    checkAxis(x, axis);
    if (axes.indexOf(axis) === i) return;
    throw new ShapeError(`${formatList(axes)} names axis ${axis} of ${formatType(x)} twice.`);
  });
}

export function checkAscendingAxes(x: TensorType, axes: Axes): void {
  checkAxes(x, axes);
  if (axes.every((axis, i) => i === 0 || axes[i - 1] < axis)) return;
  throw new ShapeError(`axes ${formatList(axes)} must ascend.`);
}
