import type { Padding } from '../../../ir/ops.ts';
import { range, stridesOf } from '../../../ir/shapes.ts';
import { minus, plus, times } from '../../../ir/sizes/arithmetic.ts';
import { isAtMost } from '../../../ir/sizes/order.ts';
import { isFixed, type Size } from '../../../ir/sizes/polynomial.ts';
import { modulo } from '../../../ir/sizes/rounding.ts';
import type { StridedView } from '../../../ir/strided.ts';
import { isFixedShape, type Shape } from '../../../ir/types.ts';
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
    const reach = (period: number): Size =>
      shape.reduce(
        (sum, length, axis) =>
          plus(sum, times(minus(length, 1), modulo(view.strides[axis], period))),
        modulo(view.offset, period),
      );
    return [band.stride, band.stride * band.extent].every(
      (period) => isFixed(reach(period)) && reach(period) < period,
    );
  };
  if (!view.strides.every((stride) => isAtMost(0, stride))) return [];
  return margins
    .flatMap(([before, after], axis) => {
      const [stride, extent] = [strides[axis], view.base.shape[axis]];
      if (!isFixedShape([stride, extent, before, after])) return [];
      return { stride, extent, first: before, length: extent - before - after };
    })
    .filter((band) => band.length <= (1 - leastMargin) * band.extent && isSeparable(band));
}

/** How many places along a band a distance in the array moves. */
export function shiftOf({ stride, extent }: Band, distance: Size): number {
  return Math.floor(modulo(distance, stride * extent) / stride);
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
      .clamped(plus(steps.max, 1));
  const stop = stepsTo(band.first + band.length);
  return {
    start: stepsTo(band.first - spread),
    stop: stop.minus(stop.minus(steps).clamped(plus(steps.max, 1))).within(0, steps.max),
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
