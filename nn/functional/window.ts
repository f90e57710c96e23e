import { type Shape, ShapeError, type Tensor } from '../../tracer/index.ts';
import {
  ceilDiv,
  demandAtMost,
  describe,
  floorDiv,
  greater,
  isStandIn,
  minus,
  plus,
  range,
  type Size,
  times,
  total,
} from '../../tracer/internal.ts';
import { isWhole } from '../arguments.ts';
import { misfit } from '../misfit.ts';

/** One number for every spatial axis, or a list with one for each. */
export type PerAxis = number | readonly number[];

/**
 * A number, one for each axis, or a `[before, after]` for each axis. `'same'` makes each length
 * the input's divided by the stride and rounded up; an odd element goes after. `'valid'` is 0.
 */
export type Pad = number | readonly (number | readonly number[])[] | 'same' | 'valid';

export interface WindowOptions {
  readonly stride?: PerAxis;
  readonly pad?: Pad;
  readonly dilation?: PerAxis;
}

export type Padding = [before: number, after: number][];

/** How a window slides, with an entry for each spatial axis. */
export type Sliding = { stride: number[]; dilation: number[]; pad: Padding };

export function perAxis(
  where: string,
  name: string,
  value: PerAxis,
  count: number,
  least = 1,
): number[] {
  const list: unknown =
    typeof value === 'number' || isStandIn(value) ? range(0, count).map(() => value) : value;
  if (Array.isArray(list) && list.length === count && list.every((n) => isWhole(n, least))) {
    return [...list];
  }
  throw new RangeError(
    `${where}: ${name} must be a whole number from ${least}, or a list of ${count} of them, ` +
      `not ${describe(value)}.`,
  );
}

export function explicitPadding(where: string, pad: Exclude<Pad, 'same'>, count: number): Padding {
  const given = pad === 'valid' ? 0 : pad;
  if (typeof given === 'number' || isStandIn(given))
    return perAxis(where, 'pad', given, count, 0).map((n) => [n, n]);
  const isLonePair = count === 1 && given.length === 2;
  const entries: unknown = isLonePair ? [given] : given;
  if (!Array.isArray(entries) || entries.length !== count) {
    throw new RangeError(
      `${where}: pad must be a number, 'same', or a list with a number or a [before, after] for ` +
        `each of ${count} spatial axes, not ${describe(pad)}.`,
    );
  }
  return entries.map((entry: PerAxis) => perAxis(where, 'pad', entry, 2, 0) as [number, number]);
}

export function splitPadding(length: number): [number, number] {
  const before = floorDiv(length, 2);
  return [before, minus(length, before)];
}

/** The lengths that a dilated window spans. */
export function extentsOf(window: Shape, dilation: readonly number[]): number[] {
  return window.map((length, axis) => plus(times(minus(length, 1), dilation[axis]), 1));
}

/** Refuses bad options when a layer is made, long before it is called. */
export function checkWindowOptions(where: string, options: WindowOptions, count: number): void {
  perAxis(where, 'stride', options.stride ?? 1, count);
  perAxis(where, 'dilation', options.dilation ?? 1, count);
  if (options.pad !== 'same') explicitPadding(where, options.pad ?? 0, count);
}

/** Spells out how `window` slides over the spatial axes of `x`, and checks that it fits. */
export function slidingOver(
  where: string,
  x: Tensor,
  window: Shape,
  options: WindowOptions,
): Sliding {
  const lengths = x.shape.slice(2);
  const stride = perAxis(where, 'stride', options.stride ?? 1, window.length);
  const dilation = perAxis(where, 'dilation', options.dilation ?? 1, window.length);
  const extents = extentsOf(window, dilation);
  const pad =
    options.pad === 'same'
      ? lengths.map((length, axis) => {
          const lastStart = times(minus(ceilDiv(length, stride[axis]), 1), stride[axis]);
          return splitPadding(greater(minus(plus(lastStart, extents[axis]), length), 0));
        })
      : explicitPadding(where, options.pad ?? 0, window.length);
  const padded = lengths.map((length, axis) => total([length, ...pad[axis]]));
  const fault = (): Error =>
    misfit(
      where,
      x,
      `a window that spans ${describe(extents)} does not fit in the padded lengths ${describe(padded)}`,
      'Use a larger input, padding, or fewer strides and pools before it. Channels go on axis 1.',
    );
  padded.forEach((length, axis) => demandAtMost(extents[axis], length, fault));
  return { stride, dilation, pad };
}

/** Positions along a named axis are worked out in i32, which must hold this product of lengths. */
export function checkProduct(where: string, x: Size, y: Size): void {
  const fault = (): Error =>
    new ShapeError(
      `${where}: ${x} times ${y} must be under 2³¹. Give the axis a number in its spec.`,
    );
  demandAtMost(times(x, y), 2 ** 31 - 1, fault);
}

/** The axes after batch and channels. */
export function spatialAxes(x: Tensor): number[] {
  return range(2, x.rank);
}

/** The number of spatial axes of `x`, which must have some. */
export function spatialCount(where: string, x: Tensor): number {
  if (x.rank > 2) return x.rank - 2;
  const fix = 'Add the missing batch or channel axis with `unsqueeze`.';
  throw misfit(where, x, 'it takes [batch, channels, ...spatial]', fix);
}

/** Lines a vector up with axis 1 of `x`. */
export function alongChannels(vector: Tensor, x: Tensor): Tensor {
  return vector.reshape([vector.size, ...spatialAxes(x).map(() => 1)]);
}
