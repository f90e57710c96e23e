import type { Padding } from '../../../ir/ops.ts';
import { range, stridesOf } from '../../../ir/shapes.ts';
import type { StridedView } from '../../../ir/strided.ts';
import type { Shape } from '../../../ir/types.ts';
import { Index } from '../../indexing/affine.ts';

// On a small image, many of a convolution's taps fall on padding. A tile can leave those out.

/** A padded axis of the array under the left operand, and the part of it that holds data. */
export interface Band {
  readonly stride: number;
  readonly extent: number;
  readonly first: number;
  readonly length: number;
}

/** The steps of a loop, from `start` up to `stop`. */
export interface Span {
  readonly start: Index;
  readonly stop: Index;
}

/** Less of an axis than this is not worth the bounds that it takes to skip. */
const leastMargin = 1 / 16;

/** The bands that each axis of the view either runs along or stays within; outermost first. */
export function bandsOf(view: StridedView, shape: Shape, margins: Padding = []): Band[] {
  const strides = stridesOf(view.base.shape);
  const isSeparable = (band: Band): boolean => {
    const reach = (period: number): number =>
      shape.reduce(
        (sum, length, axis) => sum + (length - 1) * (view.strides[axis] % period),
        view.offset % period,
      );
    return [band.stride, band.stride * band.extent].every((period) => reach(period) < period);
  };
  if (view.strides.some((stride) => stride < 0)) return [];
  return margins
    .map(([before, after], axis) => {
      const extent = view.base.shape[axis];
      return { stride: strides[axis], extent, first: before, length: extent - before - after };
    })
    .filter((band) => band.length <= (1 - leastMargin) * band.extent && isSeparable(band));
}

/** How many places along a band a distance in the array moves. */
export function shiftOf({ stride, extent }: Band, distance: number): number {
  return Math.floor(distance / stride) % extent;
}

export function placeIn({ stride, extent }: Band, index: Index): Index {
  return index.over(stride).modulo(extent);
}

/**
 * The steps of `shift` places for which some row of a tile meets data. The tile starts at `start` in
 * the array, and its rows lie up to `spread` places further on.
 */
export function spanOf(
  band: Band,
  start: Index,
  spread: number,
  shift: number,
  steps: Index,
): Span {
  const place = placeIn(band, start);
  const stepsTo = (end: number): Index =>
    Index.of(end + shift - 1)
      .minus(place)
      .over(shift)
      .clamped(steps.max + 1);
  const stop = stepsTo(band.first + band.length);
  return {
    start: stepsTo(band.first - spread),
    stop: stop.minus(stop.minus(steps).clamped(steps.max + 1)).within(0, steps.max),
  };
}

/** About what share of the work is left, where a loop takes `taps` steps of `shift` places. */
export function shareLeft(band: Band, spread: number, taps: number, shift: number): number {
  const windows = band.extent - (taps - 1) * shift;
  const met = range(0, taps).map(
    (tap) =>
      Math.min(windows, band.first + band.length - tap * shift) -
      Math.max(0, band.first - spread - tap * shift),
  );
  return met.reduce((sum, count) => sum + Math.max(0, count), 0) / (taps * windows);
}
