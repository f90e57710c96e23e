// Augmentations that move pixels. Each takes `[N, C, H, W]`, and draws for each example, in any mode.
import { arange, full, rand, stack, type Tensor, where } from '../../tracer/index.ts';
import { computeType, describe, fuse, isAtMost, isFloat } from '../../tracer/internal.ts';
import { checkFraction, checkOptions, isWhole } from '../arguments.ts';
import { gridSample, type GridSampleOptions } from '../functional/grid-sample.ts';
import { perAxis } from '../functional/window.ts';
import { axisOf, checkChannels, misfit } from '../misfit.ts';
import { drawWithin, type Spread } from './draws.ts';

export interface RandomCropOptions {
  /** `[height, width]`, or one number for both: the pictures' own unless given. */
  readonly size?: number | readonly number[];
  /** Zeros added on each side first (0). */
  readonly pad?: number;
}

/** Cuts a part out of each picture. */
export function randomCrop(images: Tensor, options: RandomCropOptions): Tensor {
  checkOptions('randomCrop', options, ['size', 'pad']);
  checkChannels('randomCrop', images, { spatial: 2 });
  const { pad = 0 } = options;
  if (!isWhole(pad, 0))
    throw new RangeError(`randomCrop: pad must be a whole number from 0, not ${describe(pad)}.`);
  const size =
    options.size === undefined
      ? images.shape.slice(2)
      : perAxis('randomCrop', 'size', options.size, 2);
  return fuse(() => {
    const padded = images.pad([
      [0, 0],
      [0, 0],
      [pad, pad],
      [pad, pad],
    ]);
    return size.reduce((x, length, i) => {
      const whole = x.shape[2 + i];
      if (!isAtMost(length, whole))
        throw misfit(
          'randomCrop',
          images,
          `a crop of ${describe(size)} does not fit`,
          'Give it more `pad`.',
        );
      const choices = full([], whole).sub(length).add(1);
      const starts = rand([x.shape[0], 1, 1, 1]).mul(choices).floor().minimum(choices.sub(1));
      const steps = arange(length, 'i32').reshape(i === 0 ? [length, 1] : [length]);
      return x.takeAlong(starts.cast('i32').add(steps), 2 + i);
    }, padded);
  });
}

export interface RandomFlipOptions {
  /** The probability of a flip (0.5). */
  readonly p?: number;
  /** -1, the default, swaps left and right; -2 top and bottom. */
  readonly axis?: number;
}

/** Mirrors some of the pictures. */
export function randomFlip(images: Tensor, options: RandomFlipOptions = {}): Tensor {
  checkOptions('randomFlip', options, ['p', 'axis']);
  checkChannels('randomFlip', images, { spatial: 2 });
  const { p = 0.5, axis = -1 } = options;
  checkFraction('randomFlip', 'p', p);
  if (axisOf('randomFlip', images, axis) < 2)
    throw misfit('randomFlip', images, 'it flips along axis -1 or -2');
  return fuse(() => where(rand([images.shape[0], 1, 1, 1]).lt(p), images.flip(axis), images));
}

export interface RandomAffineOptions extends Pick<GridSampleOptions, 'mode' | 'padding'> {
  /** Rotation about the centre, clockwise. */
  readonly degrees?: Spread;
  /** A shift along each axis, as a share of its length. */
  readonly translate?: Spread;
  /** Magnification, around 1. */
  readonly scale?: Spread;
  /** A slant along the width, in degrees. */
  readonly shear?: Spread;
}

/** Slants, turns, scales and shifts each picture. */
export function randomAffine(images: Tensor, options: RandomAffineOptions): Tensor {
  checkOptions('randomAffine', options, [
    'degrees',
    'translate',
    'scale',
    'shear',
    'mode',
    'padding',
  ]);
  checkChannels('randomAffine', images, { spatial: 2 });
  const [batch, , height, width] = images.shape;
  const dtype = isFloat(images.dtype) ? computeType(images.dtype) : 'f32';
  const draw = (
    name: 'degrees' | 'translate' | 'scale' | 'shear',
    centre = 0,
    least = -Infinity,
  ): Tensor =>
    drawWithin(`randomAffine: ${name}`, options[name] ?? 0, [batch, 1, 1], { centre, least }).cast(
      dtype,
    );
  return fuse(() => {
    const [angle, slant] = [draw('degrees'), draw('shear')].map((each) => each.mul(Math.PI / 180));
    const scale = draw('scale', 1, Number.MIN_VALUE);
    // In pixels from the centre, so that an oblong picture turns without stretching.
    const [x, y] = [width, height].map((length, i) => {
      const centres = arange(length, dtype)
        .add(0.5)
        .reshape(i === 0 ? [length] : [length, 1]);
      return centres.sub(draw('translate').add(0.5).mul(length)).div(scale);
    });
    const row = y.mul(angle.cos()).sub(x.mul(angle.sin()));
    const column = x.mul(angle.cos()).add(y.mul(angle.sin())).add(row.mul(slant.tan()));
    const grid = stack([column.div(width), row.div(height)], -1).mul(2);
    return gridSample(images, grid, { mode: options.mode, padding: options.padding });
  });
}
