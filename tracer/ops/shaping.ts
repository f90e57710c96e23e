import type { Builder } from '../../ir/builder.ts';
import { describe } from '../../ir/describe.ts';
import { ShapeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import { axesOf, omit } from '../../ir/shapes.ts';
import { formatType, sameShape, sizeOf, type Shape, type TensorType } from '../../ir/types.ts';
import { checkShape, resolveAxes, resolveAxis, type AxisList } from './arguments.ts';
import { promoteValues } from './promotion.ts';

/** `shape` with its one -1 worked out, provided that it holds the elements of `x`. */
export function resolveShape(name: string, x: TensorType, shape: Shape): Shape {
  const free = Array.isArray(shape) ? shape.indexOf(-1) : -1;
  if (free >= 0 && shape.lastIndexOf(-1) !== free) {
    throw new ShapeError(`${name}: only one length of ${describe(shape)} may be -1.`);
  }
  const known = checkShape(name, free < 0 ? shape : shape.with(free, 1));
  const size = sizeOf(x.shape);
  const resolved = free < 0 ? known : known.with(free, size / sizeOf(known));
  if (resolved.every(Number.isInteger) && sizeOf(resolved) === size) return resolved;
  throw new ShapeError(
    `${name}: the ${size} elements of ${formatType(x)} do not fill shape [${shape.join(',')}].`,
  );
}

export function transpose(b: Builder, x: Value, perm: readonly number[] | undefined): Value {
  const axes = perm === undefined ? axesOf(x.shape).reverse() : resolveAxes(x, perm);
  if (axes.length === x.shape.length) return b.transpose(x, axes);
  throw new ShapeError(`${describe(perm)} must list every axis of ${formatType(x)}, once.`);
}

export function squeeze(b: Builder, x: Value, axis: AxisList): Value {
  const axes = resolveAxes(x, axis).filter((i) => axis != null || x.shape[i] === 1);
  const long = axes.find((i) => x.shape[i] !== 1);
  if (long === undefined) return b.reshape(x, omit(x.shape, axes));
  throw new ShapeError(`axis ${long} of ${formatType(x)} does not have length 1.`);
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
    shape.map((length, i) => counts[i] * length),
  );
}

export function triangle(b: Builder, x: Value, side: 'lower' | 'upper', diagonal: number): Value {
  if (x.shape.length < 2) throw new ShapeError(`needs two axes or more, not ${formatType(x)}.`);
  if (!Number.isInteger(diagonal)) {
    throw new ShapeError(`the diagonal must be a whole number, not ${describe(diagonal)}.`);
  }
  const plane = x.shape.slice(-2);
  const offset = b.sub(b.iota(plane, 1), b.iota(plane, 0));
  const isKept = side === 'lower' ? b.map('le', offset, diagonal) : b.map('le', diagonal, offset);
  return b.select(isKept, x, 0);
}

export function concat(b: Builder, parts: readonly Value[], axis: number): Value {
  const along = resolveAxis(parts[0], axis);
  const misfit = parts.findIndex(
    ({ shape }) =>
      shape.length !== parts[0].shape.length ||
      !sameShape(omit(shape, [along]), omit(parts[0].shape, [along])),
  );
  if (misfit < 0) return b.concat(promoteValues(b, parts), along);
  throw new ShapeError(`${contrast(parts, misfit)}. They may differ only on axis ${along}.`);
}

export function stack(b: Builder, parts: readonly Value[], axis: number): Value {
  const misfit = parts.findIndex(({ shape }) => !sameShape(shape, parts[0].shape));
  if (misfit >= 0) throw new ShapeError(`${contrast(parts, misfit)}. All must have one shape.`);
  const layers = parts.map((part) => unsqueeze(b, part, axis));
  return concat(b, layers, axis);
}

function contrast(parts: readonly Value[], misfit: number): string {
  return `tensor 0 is ${formatType(parts[0])} and tensor ${misfit} is ${formatType(parts[misfit])}`;
}
