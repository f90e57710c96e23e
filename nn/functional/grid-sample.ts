import { full, onesLike, type Tensor, where } from '../../tracer/index.ts';
import { formatType, fuse, sizeOf } from '../../tracer/internal.ts';
import { checkChoice, checkOptions } from '../arguments.ts';
import { checkChannels, checkTensor, misfit } from '../misfit.ts';
import { asFloats, widen } from './precision.ts';

export interface GridSampleOptions {
  /** `'bilinear'` unless given. */
  readonly mode?: 'bilinear' | 'nearest';
  /** What lies outside the picture: `'zeros'` unless given. */
  readonly padding?: 'zeros' | 'border' | 'reflection';
  /** Whether -1 and 1 are the centres of the outer pixels, and not their edges (false). */
  readonly alignCorners?: boolean;
}

interface Sampling extends Required<Omit<GridSampleOptions, 'mode'>> {
  readonly mode: 'linear' | 'nearest' | 'cubic';
}

/** One position that a point reads, and its share. */
interface Tap {
  readonly index: Tensor;
  readonly isInside: Tensor;
  readonly share: Tensor;
}

/** Reads `[N, C, H, W]` at the points of `[N, rows, columns, 2]`, each an x and a y from -1 to 1. */
export function gridSample(images: Tensor, grid: Tensor, options: GridSampleOptions = {}): Tensor {
  checkOptions('gridSample', options, ['mode', 'padding', 'alignCorners']);
  const { mode = 'bilinear', padding = 'zeros', alignCorners = false } = options;
  checkChoice('gridSample', 'mode', mode, ['bilinear', 'nearest']);
  checkChoice('gridSample', 'padding', padding, ['zeros', 'border', 'reflection']);
  checkChannels('gridSample', images, { spatial: 2 });
  checkTensor('gridSample', grid);
  if (grid.rank !== 4 || grid.shape[0] !== images.shape[0] || grid.shape[3] !== 2)
    throw misfit('gridSample', grid, `the grid for ${formatType(images)} is [N, rows, columns, 2]`);
  return sampleAt(images, grid, {
    mode: mode === 'nearest' ? mode : 'linear',
    padding,
    alignCorners,
  });
}

/** The same over any number of spatial axes. A point's first coordinate is along the last of them. */
export function sampleAt(images: Tensor, grid: Tensor, sampling: Sampling): Tensor {
  const [[batch, channels, ...lengths], places] = [images.shape, grid.shape.slice(1, -1)];
  return fuse(() => {
    const [[given], [points]] = [images, grid].map((each) => asFloats('gridSample', [each]));
    const flat = widen(given).reshape([batch, channels, sizeOf(lengths)]);
    const line = widen(points).reshape([batch, 1, sizeOf(places), lengths.length]);
    const taps = lengths
      .map((length, axis) =>
        tapsOf(line.slice(null, null, null, lengths.length - 1 - axis), length, sampling),
      )
      .reduce((outer, inner, axis) =>
        outer.flatMap((row) =>
          inner.map((column) => ({
            index: row.index.mul(lengths[axis]).add(column.index),
            isInside: row.isInside.and(column.isInside),
            share: row.share.mul(column.share),
          })),
        ),
      );
    return taps
      .map(({ index, isInside, share }) => where(isInside, flat.takeAlong(index), 0).mul(share))
      .reduce((total, term) => total.add(term))
      .reshape([batch, channels, ...places])
      .cast(given.dtype);
  });
}

/** Keys' kernel, with the constant that PyTorch and ONNX use. */
function cubicShare(distance: Tensor, isNear: boolean): Tensor {
  const a = -0.75;
  return isNear
    ? distance
        .mul(a + 2)
        .sub(a + 3)
        .mul(distance.square())
        .add(1)
    : distance.sub(5).mul(distance).add(8).mul(distance).sub(4).mul(a);
}

function tapsOf(
  coordinate: Tensor,
  length: number,
  { mode, padding, alignCorners }: Sampling,
): Tap[] {
  const last = full([], length, coordinate.dtype).sub(1);
  const [span, margin] = alignCorners ? [last, 0] : [last.add(1), 0.5];
  const inPixels = (unit: Tensor): Tensor => unit.mul(span).sub(margin);
  const padded = (unit: Tensor): Tensor => {
    const free = inPixels(padding === 'reflection' ? unit.mod(2).sub(1).abs().neg().add(1) : unit);
    return padding === 'zeros' ? free : free.maximum(0).minimum(last);
  };
  const tap = (at: Tensor, share: Tensor): Tap => ({
    index: at.cast('i32'),
    isInside: at.ge(0).and(at.le(last)),
    share,
  });
  const place = (mode === 'cubic' ? inPixels : padded)(coordinate.add(1).div(2));
  if (mode === 'nearest') return [tap(place.round(), onesLike(place))];
  const before = place.floor();
  if (mode === 'linear')
    return [tap(before, before.add(1).sub(place)), tap(before.add(1), place.sub(before))];
  return [-1, 0, 1, 2].map((step) => {
    const at = before.add(step);
    const inside = padding === 'zeros' ? at : padded(at.add(margin).div(span.maximum(1))).round();
    return tap(
      inside,
      cubicShare(step > 0 ? at.sub(place) : place.sub(at), step === 0 || step === 1),
    );
  });
}
