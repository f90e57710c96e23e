import { minus, plus, times } from './sizes/arithmetic.ts';
import { axesIn } from './sizes/axes.ts';
import { alwaysDiffer } from './sizes/order.ts';
import { formulaOf, intervalOf, isFixed, keyOf, type Size } from './sizes/polynomial.ts';
import { floorDiv } from './sizes/rounding.ts';
import type { Shape } from './types.ts';

/** The integers from `start` up to, but not including, `stop`. */
export function range(start: number, stop: number): number[] {
  const numbers: number[] = [];
  for (let i = 0, count = Math.floor(stop - start); i < count; i++) numbers.push(start + i);
  return numbers;
}

export function axesOf(shape: Shape): number[] {
  return range(0, shape.length);
}

export function pick<T>(items: readonly T[], positions: readonly number[]): T[] {
  return positions.map((position) => items[position]);
}

export function omit<T>(items: readonly T[], positions: readonly number[]): T[] {
  return items.filter((_, position) => !positions.includes(position));
}

export function inversePermutation(perm: readonly number[]): number[] {
  const inverse = new Array<number>(perm.length);
  perm.forEach((from, to) => (inverse[from] = to));
  return inverse;
}

export function isIdentity(perm: readonly number[]): boolean {
  return perm.every((from, to) => from === to);
}

/** Row-major strides, in elements. */
export function stridesOf(shape: Shape): number[] {
  const strides = new Array<number>(shape.length);
  for (let axis = shape.length - 1, stride = 1; axis >= 0; stride = times(stride, shape[axis--])) {
    strides[axis] = stride;
  }
  return strides;
}

/**
 * One length for two that must be equal. They may be spelt differently where both follow from the
 * same named axes, as `time` and `min(time,512)` do; each call then checks that they agree.
 */
export function commonLength(x: Size, y: Size): Size | undefined {
  if (x === y) return x;
  if (alwaysDiffer(x, y)) return undefined;
  if (isFixed(x) || isFixed(y)) {
    const [fixed, named] = isFixed(x) ? [x, y] : [y, x];
    // What a slice up to a fixed end gives, wherever the axis is long enough.
    const isCapped = typeof formulaOf(named) === 'object' && intervalOf(named).most === fixed;
    return isCapped ? fixed : undefined;
  }
  const [simpler, other] = keyOf(y).length < keyOf(x).length ? [y, x] : [x, y];
  return axesIn([simpler, other]).length === axesIn([other]).length ? simpler : undefined;
}

/** The shape that NumPy's rules give, or undefined where the shapes do not broadcast. */
export function broadcastShapes(shapes: readonly Shape[]): number[] | undefined {
  const rank = shapes.reduce((most, shape) => Math.max(most, shape.length), 0);
  const result = new Array<number>(rank).fill(1);
  for (const shape of shapes) {
    for (const [axis, length] of shape.entries()) {
      const at = rank - shape.length + axis;
      if (length === 1) continue;
      const common = result[at] === 1 ? length : commonLength(result[at], length);
      if (common === undefined) return undefined;
      result[at] = common;
    }
  }
  return result;
}

/** How many elements a dilated window reaches across. */
export function windowSpan(window: Size, dilation: number): Size {
  return plus(times(minus(window, 1), dilation), 1);
}

/** How many places a window fits along an axis; zero or less when it is too long. */
export function windowCount(length: Size, window: Size, stride: Size, dilation: number): Size {
  return plus(floorDiv(minus(length, windowSpan(window, dilation)), stride), 1);
}
