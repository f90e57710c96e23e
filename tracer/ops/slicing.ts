import type { Builder } from '../../ir/builder.ts';
import { describe } from '../../ir/describe.ts';
import { ShapeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import { axesOf, range } from '../../ir/shapes.ts';
import { minus, plus, total } from '../../ir/sizes/arithmetic.ts';
import { demandAtMost, demandEqual } from '../../ir/sizes/demands.ts';
import { isBelow } from '../../ir/sizes/order.ts';
import { isSize, isStandIn, type Size } from '../../ir/sizes/polynomial.ts';
import { ceilDiv, floorDiv, fromEitherEnd, greater, lesser } from '../../ir/sizes/rounding.ts';
import { formatType, sameShape } from '../../ir/types.ts';
import { isCount, resolveAxis } from './arguments.ts';

/** An index, which drops the axis; `[start, stop, step]`, as in Python; or null, for all of it. */
export type Slice = number | readonly (number | null | undefined)[] | null | undefined;

interface Range {
  readonly start: number;
  readonly step: number;
  readonly length: number;
}

export function slice(b: Builder, x: Value, perAxis: readonly Slice[]): Value {
  if (perAxis.length > x.shape.length) {
    throw new ShapeError(`${perAxis.length} slices are too many for ${formatType(x)}.`);
  }
  const ranges = axesOf(x.shape).map((axis) => rangeFor(x, axis, perAxis[axis]));
  const shape = ranges.map(({ length }) => length);
  const step = ranges.map((range) => range.step);
  const isWhole = sameShape(shape, x.shape) && step.every((stride) => stride === 1);
  const start = ranges.map((range) => range.start);
  return b.reshape(
    isWhole ? x : b.op('slice', [x], { start, step, shape }),
    shape.filter((_, axis) => !isIndex(perAxis[axis])),
  );
}

function isIndex(item: Slice): item is number {
  return typeof item === 'number' || isStandIn(item);
}

function rangeFor(x: Value, axis: number, item: Slice): Range {
  const size = x.shape[axis];
  if (item == null) return { start: 0, step: 1, length: size };
  if (isIndex(item)) {
    const fault = (): Error =>
      new ShapeError(`index ${item} is out of range for axis ${axis} of ${formatType(x)}.`);
    if (!isSize(item)) throw fault();
    const start = fromEitherEnd(item, size);
    demandAtMost(0, start, fault);
    demandAtMost(plus(start, 1), size, fault);
    return { start, step: 1, length: 1 };
  }
  const isBound = (bound: Slice): boolean =>
    bound == null || isStandIn(bound) || (typeof bound === 'number' && Math.trunc(bound) === bound);
  if (!Array.isArray(item) || item.length > 3 || !item.every(isBound) || item[2] === 0) {
    throw new ShapeError(
      `axis ${axis} of ${formatType(x)} got ${describe(item)}. Give an index, null, or whole ` +
        'numbers [start, stop, step] with a step other than 0. To index by a tensor, use take.',
    );
  }
  const step = item[2] ?? 1;
  const ascends = !isBelow(step, 0);
  const [least, most] = ascends ? [0, size] : [-1, minus(size, 1)];
  const clamp = (bound: Size): Size => {
    if (bound === Infinity || bound === -Infinity) return bound > 0 ? most : least;
    return lesser(most, greater(least, fromEitherEnd(bound, size)));
  };
  const start = clamp(item[0] ?? (ascends ? 0 : Infinity));
  const stop = clamp(item[1] ?? (ascends ? Infinity : -Infinity));
  const length = greater(
    0,
    ascends ? ceilDiv(minus(stop, start), step) : ceilDiv(minus(start, stop), -step),
  );
  return { start: length === 0 ? 0 : start, step: length === 0 || length === 1 ? 1 : step, length };
}

export function split(
  b: Builder,
  x: Value,
  parts: number | readonly number[],
  axis: number,
): Value[] {
  const along = resolveAxis(x, axis);
  const whole = x.shape[along];
  const misfit = (): Error =>
    new ShapeError(
      `axis ${along} of ${formatType(x)} does not split into ${describe(parts)}. ` +
        `Give a count that divides ${whole}, or sizes that add up to it.`,
    );
  const sizes = isCount(parts) ? range(0, parts).map(() => floorDiv(whole, parts)) : [parts].flat();
  if (!sizes.every(isCount) || sizes.length === 0) throw misfit();
  demandEqual(total(sizes), whole, misfit);
  let end = 0;
  return sizes.map((size) => {
    const start = end;
    end = plus(end, size);
    return b.sliceAxis(x, along, size === 0 ? 0 : start, size);
  });
}
