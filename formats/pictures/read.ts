import { checkChoice } from '../../nn/arguments.ts';
import { perAxis } from '../../nn/functional/window.ts';
import type { Tensor } from '../../tracer/index.ts';
import { checkOptions, describe, isNode } from '../../tracer/internal.ts';
import { parseFile, type PathOrBytes } from '../io/files.ts';
import { decodeInBrowser } from './browser.ts';
import { decodeWithSharp } from './node.ts';
import { maxPixels, toPlanes } from './pixels.ts';

export interface ImageOptions {
  /** `[height, width]`, or one number for both: the picture's own unless given. */
  readonly size?: number | readonly number[];
  /** `'cover'`, the default, keeps the proportions and cuts off two edges; `'fill'` stretches. */
  readonly fit?: 'cover' | 'fill';
  /** 1 for grey, 3 for RGB (the default) or 4 for RGBA, whatever the file holds. */
  readonly channels?: 1 | 3 | 4;
}

/** Reads a JPEG, PNG or WebP picture, upright, as f32 `[channels, height, width]` from 0 to 1. */
export async function readImage(source: PathOrBytes, options: ImageOptions = {}): Promise<Tensor> {
  return imageReader('readImage', options)(source);
}

export function imageReader(
  caller: string,
  options: ImageOptions,
): (source: PathOrBytes) => Promise<Tensor> {
  checkOptions(caller, options, ['size', 'fit', 'channels']);
  const { fit = 'cover', channels = 3 } = options;
  checkChoice(caller, 'fit', fit, ['cover', 'fill']);
  if (![1, 3, 4].includes(channels))
    throw new RangeError(`${caller}: channels must be 1, 3 or 4, not ${describe(channels)}.`);
  const size =
    options.size === undefined
      ? undefined
      : (perAxis(caller, 'size', options.size, 2) as [number, number]);
  if (size && size[0] * size[1] > maxPixels)
    throw new RangeError(`${caller}: size is over the limit of ${maxPixels} pixels.`);
  const decode = isNode ? decodeWithSharp : decodeInBrowser;
  return (source) =>
    parseFile(source, async (bytes) => toPlanes(await decode(bytes, { size, fit }), channels));
}
