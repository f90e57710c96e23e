import type { Builder } from '../../ir/builder.ts';
import { describe } from '../../ir/describe.ts';
import { ShapeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import { axesOf, commonLength, omit, pick } from '../../ir/shapes.ts';
import { minus, plus, times, total } from '../../ir/sizes/arithmetic.ts';
import { demandAtMost, demandEqual } from '../../ir/sizes/demands.ts';
import { isSize, type Size } from '../../ir/sizes/polynomial.ts';
import { floorDiv, greater, lesser, modulo } from '../../ir/sizes/rounding.ts';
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

export function roll(
  b: Builder,
  x: Value,
  shifts: readonly Size[],
  axes: readonly number[] | undefined,
): Value {
  if (!axes)
    return b.reshape(roll(b, b.reshape(x, [sizeOf(x.shape)]), [total(shifts)], [0]), x.shape);
  if (!shifts.every(isSize) || (shifts.length !== 1 && shifts.length !== axes.length))
    throw new ShapeError(`takes a whole number, or one for each axis, not ${describe(shifts)}.`);
  return axes.reduce((rolled, given, i) => {
    const axis = resolveAxis(x, given);
    const length = x.shape[axis];
    if (length === 0) return rolled;
    const moved = modulo(shifts[i] ?? shifts[0], length);
    const kept = minus(length, moved);
    return b.concat(
      [b.sliceAxis(rolled, axis, kept, moved), b.sliceAxis(rolled, axis, 0, kept)],
      axis,
    );
  }, x);
}

export function diagonal(b: Builder, x: Value, offset: number, given: readonly number[]): Value {
  const axes = given.map((axis) => resolveAxis(x, axis));
  if (axes[0] === axes[1] || !Number.isInteger(offset))
    throw new ShapeError(`takes a whole offset and two different axes of ${formatType(x)}.`);
  const [rows, columns] = pick(x.shape, axes);
  const count = greater(
    0,
    lesser(minus(rows, Math.max(0, -offset)), minus(columns, Math.max(0, offset))),
  );
  const others = omit(axesOf(x.shape), axes);
  const flat = b.reshape(b.transpose(x, [...others, ...axes]), [
    ...pick(x.shape, others),
    times(rows, columns),
  ]);
  const places = b.add(
    b.mul(b.iota([count], 0), plus(columns, 1)),
    offset < 0 ? times(-offset, columns) : offset,
  );
  return b.op('gather', [flat, places], { axis: others.length, batch: 0 });
}

/** A vector as a diagonal of a matrix, or that diagonal of a matrix. */
export function diag(b: Builder, x: Value, offset: number): Value {
  if (x.shape.length === 2) return diagonal(b, x, offset, [0, 1]);
  if (x.shape.length !== 1 || !Number.isInteger(offset))
    throw new ShapeError(
      `takes a vector or a matrix, and a whole offset, not ${formatType(x)}. For a batch of vectors, use vmap(diag).`,
    );
  const line = b.pad(x, [0], [[Math.max(0, offset), Math.max(0, -offset)]]);
  const shape = [line.shape[0], line.shape[0]];
  return b.select(b.map('eq', b.sub(b.iota(shape, 1), b.iota(shape, 0)), offset), line, 0);
}
