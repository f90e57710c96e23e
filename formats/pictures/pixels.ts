import type { Tensor } from '../../tracer/index.ts';
import { fromSource, sizeOf } from '../../tracer/internal.ts';
import { FormatError, messageOf } from '../io/errors.ts';

/** 134 megapixels, which take 1.5 GiB as a tensor. */
export const maxPixels = 2 ** 27;

/** What a decoder is asked for. */
export interface Request {
  readonly size?: readonly [height: number, width: number];
  readonly fit: 'cover' | 'fill';
}

/** Upright sRGB, pixel by pixel: red, green, blue, and alpha if `stride` is 4. */
export interface Pixels {
  readonly samples: Uint8Array | Uint8ClampedArray | Uint16Array;
  readonly height: number;
  readonly width: number;
  readonly stride: number;
}

/** Decoders read many more formats, some of which are programs. */
export function formatOf(bytes: Uint8Array): 'jpeg' | 'png' | 'webp' {
  const start = String.fromCharCode(...bytes.subarray(0, 12));
  if (start.startsWith('\xff\xd8\xff')) return 'jpeg';
  if (start.startsWith('\x89PNG')) return 'png';
  if (start.startsWith('RIFF') && start.endsWith('WEBP')) return 'webp';
  throw new FormatError('it is not a JPEG, PNG or WebP picture. Convert it, or remove it.');
}

export function tooLarge(): FormatError {
  return new FormatError(`it has more than the limit of ${maxPixels} pixels. Scale it down first.`);
}

export function damaged(cause: unknown): FormatError {
  const [reason] = messageOf(cause).split('\n');
  return new FormatError(`it is damaged (${reason}). Replace it, or remove it.`, { cause });
}

/** `[channels, height, width]`, from 0 to 1. It is widened when it is used, so a batch is written only once. */
export function toPlanes(pixels: Pixels, channels: number): Tensor {
  const shape = [channels, pixels.height, pixels.width];
  const bytes = 4 * sizeOf(shape);
  const fill = ({ buffer, byteOffset }: Uint8Array): void =>
    widen(pixels, channels, new Float32Array(buffer, byteOffset, bytes / 4));
  let whole: Uint8Array | undefined;
  const read = (range: { offset: number; bytes: number }): Uint8Array => {
    if (!whole && range.bytes === bytes) {
      const fresh = new Uint8Array(bytes);
      fill(fresh);
      return fresh;
    }
    if (!whole) fill((whole = new Uint8Array(bytes)));
    return whole.slice(range.offset, range.offset + range.bytes);
  };
  return fromSource({ dtype: 'f32', shape }, { bytes, fill, read });
}

/** One channel is luma, by ITU-R BT.601. */
function widen(
  { samples, height, width, stride }: Pixels,
  channels: number,
  planes: Float32Array,
): void {
  const count = height * width;
  const unit = 1 / (2 ** (8 * samples.BYTES_PER_ELEMENT) - 1);
  if (channels === 1) {
    for (let i = 0, at = 0; i < count; i++, at += stride)
      planes[i] = (0.299 * samples[at] + 0.587 * samples[at + 1] + 0.114 * samples[at + 2]) * unit;
  } else {
    for (let i = 0, at = 0; i < count; i++, at += stride) {
      planes[i] = samples[at] * unit;
      planes[count + i] = samples[at + 1] * unit;
      planes[2 * count + i] = samples[at + 2] * unit;
    }
  }
  if (channels === 4) {
    for (let i = 0; i < count; i++)
      planes[3 * count + i] = stride === 4 ? samples[4 * i + 3] * unit : 1;
  }
}
