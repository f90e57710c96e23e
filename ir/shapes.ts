import type { Shape } from './types.ts';

/** The integers from `start` up to, but not including, `stop`. */
export function range(start: number, stop: number): number[] {
  return Array.from({ length: Math.max(0, stop - start) }, (_, i) => start + i);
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
  for (let axis = shape.length - 1, stride = 1; axis >= 0; stride *= shape[axis--]) {
    strides[axis] = stride;
  }
  return strides;
}

/** The shape that NumPy's rules give, or undefined where the shapes do not broadcast. */
export function broadcastShapes(shapes: readonly Shape[]): number[] | undefined {
  const rank = shapes.reduce((most, shape) => Math.max(most, shape.length), 0);
  const result = new Array<number>(rank).fill(1);
  for (const shape of shapes) {
    for (const [axis, length] of shape.entries()) {
      const at = rank - shape.length + axis;
      if (result[at] === 1) result[at] = length;
      else if (length !== 1 && length !== result[at]) return undefined;
    }
  }
  return result;
}

/** How many elements a dilated window reaches across. */
export function windowSpan(window: number, dilation: number): number {
  return (window - 1) * dilation + 1;
}

/** How many places a window fits along an axis; zero or less when it is too long. */
export function windowCount(
  length: number,
  window: number,
  stride: number,
  dilation: number,
): number {
  return Math.floor((length - windowSpan(window, dilation)) / stride) + 1;
}
