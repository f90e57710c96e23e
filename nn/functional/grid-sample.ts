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

/** One row or column that a point reads, and its share. */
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
  const [batch, channels, height, width] = images.shape;
  if (grid.rank !== 4 || grid.shape[0] !== batch || grid.shape[3] !== 2)
    throw misfit('gridSample', grid, `the grid for ${formatType(images)} is [N, rows, columns, 2]`);
  return fuse(() => {
    const [[given], [points]] = [images, grid].map((each) => asFloats('gridSample', [each]));
    const flat = widen(given).reshape([batch, channels, sizeOf([height, width])]);
    const line = widen(points).reshape([batch, 1, sizeOf(grid.shape.slice(1, 3)), 2]);
    const [columns, rows] = [width, height].map((length, i) =>
      tapsOf(line.slice(null, null, null, i), length, { mode, padding, alignCorners }),
    );
    const terms = rows.flatMap((row) =>
      columns.map((column) => {
        const values = flat.takeAlong(row.index.mul(width).add(column.index));
        return where(row.isInside.and(column.isInside), values, 0).mul(row.share.mul(column.share));
      }),
    );
    const sum = terms.reduce((total, term) => total.add(term));
    return sum.reshape([batch, channels, ...grid.shape.slice(1, 3)]).cast(given.dtype);
  });
}

function tapsOf(
  coordinate: Tensor,
  length: number,
  { mode, padding, alignCorners }: Required<GridSampleOptions>,
): Tap[] {
  const last = full([], length, coordinate.dtype).sub(1);
  const span = alignCorners ? last : last.add(1);
  const unit = coordinate.add(1).div(2);
  const folded = padding === 'reflection' ? unit.mod(2).sub(1).abs().neg().add(1) : unit;
  const free = folded.mul(span).sub(alignCorners ? 0 : 0.5);
  const place = padding === 'zeros' ? free : free.maximum(0).minimum(last);
  const tap = (at: Tensor, share: Tensor): Tap => ({
    index: at.cast('i32'),
    isInside: at.ge(0).and(at.le(last)),
    share,
  });
  if (mode === 'nearest') return [tap(place.round(), onesLike(place))];
  const before = place.floor();
  return [tap(before, before.add(1).sub(place)), tap(before.add(1), place.sub(before))];
}
