import type { Builder } from '../../ir/builder.ts';
import { describe } from '../../ir/describe.ts';
import { ShapeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import { axesOf, commonLength, omit } from '../../ir/shapes.ts';
import { times } from '../../ir/sizes/arithmetic.ts';
import { demandAtMost, demandEqual } from '../../ir/sizes/demands.ts';
import { isSize } from '../../ir/sizes/polynomial.ts';
import { floorDiv } from '../../ir/sizes/rounding.ts';
import { formatType, type Shape, sizeOf, type TensorType } from '../../ir/types.ts';
import { type AxisList, checkShape, resolveAxes, resolveAxis } from './arguments.ts';
import { promoteValues } from './promotion.ts';

/** `shape` with its one -1 worked out, provided that it holds the elements of `x`. */
export function resolveShape(name: string, x: TensorType, shape: Shape): Shape {
  const free = Array.isArray(shape) ? shape.indexOf(-1) : -1;
  if (free >= 0 && shape.lastIndexOf(-1) !== free) {
    throw new ShapeError(`${name}: only one length of ${describe(shape)} may be -1.`);
  }
  const known = checkShape(name, free < 0 ? shape : shape.with(free, 1));
  const size = sizeOf(x.shape);
  const misfit = (): Error =>
    new ShapeError(
      `${name}: the ${size} elements of ${formatType(x)} do not fill shape [${shape.join(',')}].`,
    );
  if (free >= 0) demandAtMost(1, sizeOf(known), misfit);
  const resolved = free < 0 ? known : known.with(free, floorDiv(size, sizeOf(known)));
  demandEqual(sizeOf(resolved), size, misfit);
  return resolved;
}

export function transpose(b: Builder, x: Value, perm: readonly number[] | undefined): Value {
  const axes = perm === undefined ? axesOf(x.shape).reverse() : resolveAxes(x, perm);
  if (axes.length === x.shape.length) return b.transpose(x, axes);
  throw new ShapeError(`${describe(perm)} must list every axis of ${formatType(x)}, once.`);
}

export function squeeze(b: Builder, x: Value, axis: AxisList): Value {
  const axes = resolveAxes(x, axis).filter((i) => axis != null || x.shape[i] === 1);
  for (const i of axes)
    demandEqual(
      x.shape[i],
      1,
      () => new ShapeError(`axis ${i} of ${formatType(x)} does not have length 1.`),
    );
  return b.reshape(x, omit(x.shape, axes));
}

export function unsqueeze(b: Builder, x: Value, axis: number | readonly number[]): Value {
  const added = [axis].flat();
  const axes = added.map((i) => resolveAxis(x, i, x.shape.length + added.length));
  if (new Set(axes).size < axes.length) throw new ShapeError(`${describe(axis)} repeats an axis.`);
  const shape = axes.sort((i, j) => i - j).reduce((s, i) => s.toSpliced(i, 0, 1), x.shape);
  return b.reshape(x, shape);
}

/** As NumPy's: whichever of the shape and `repeats` is shorter gains leading ones. */
export function tile(b: Builder, x: Value, repeats: number | readonly number[]): Value {
  const given = checkShape('tile', [repeats].flat());
  const rank = Math.max(given.length, x.shape.length);
  const [counts, shape] = [given, x.shape].map((list) => [
    ...new Array<number>(rank - list.length).fill(1),
    ...list,
  ]);
  const spread = b.broadcast(
    b.reshape(x, shape),
    shape.flatMap((length, i) => [counts[i], length]),
    shape.map((_, i) => 2 * i + 1),
  );
  return b.reshape(
    spread,
    shape.map((length, i) => times(counts[i], length)),
  );
}

export function triangle(b: Builder, x: Value, side: 'lower' | 'upper', diagonal: number): Value {
  if (x.shape.length < 2) throw new ShapeError(`needs two axes or more, not ${formatType(x)}.`);
  if (!isSize(diagonal)) {
    throw new ShapeError(`the diagonal must be a whole number, not ${describe(diagonal)}.`);
  }
  const plane = x.shape.slice(-2);
  const offset = b.sub(b.iota(plane, 1), b.iota(plane, 0));
  const isKept = side === 'lower' ? b.map('le', offset, diagonal) : b.map('le', diagonal, offset);
  return b.select(isKept, x, 0);
}

export function concat(b: Builder, parts: readonly Value[], axis: number): Value {
  const along = resolveAxis(parts[0], axis);
  const like = ({ shape }: Value): Shape => parts[0].shape.with(along, shape[along]);
  const misfit = parts.findIndex((part) => !maySame(part.shape, like(part)));
  if (misfit < 0)
    return b.concat(
      promoteValues(b, parts).map((part) => b.respell(part, like(part))),
      along,
    );
  throw new ShapeError(`${contrast(parts, misfit)}. They may differ only on axis ${along}.`);
}

export function stack(b: Builder, parts: readonly Value[], axis: number): Value {
  const misfit = parts.findIndex(({ shape }) => !maySame(shape, parts[0].shape));
  if (misfit >= 0) throw new ShapeError(`${contrast(parts, misfit)}. All must have one shape.`);
  const layers = parts.map((part) => unsqueeze(b, part, axis));
  return concat(b, layers, axis);
}

function maySame(shape: Shape, other: Shape): boolean {
  return (
    shape.length === other.length &&
    shape.every((length, axis) => commonLength(length, other[axis]) !== undefined)
  );
}

function contrast(parts: readonly Value[], misfit: number): string {
  return `tensor 0 is ${formatType(parts[0])} and tensor ${misfit} is ${formatType(parts[misfit])}`;
}
