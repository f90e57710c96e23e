import type Sharp from 'sharp';
import { optionalPackage } from '../../tracer/internal.ts';
import { messageOf } from '../io/errors.ts';
import { damaged, formatOf, maxPixels, type Pixels, type Request, tooLarge } from './pixels.ts';

const pngDepthAt = 24;
let loading: Promise<{ default: typeof Sharp }> | undefined;

export async function decodeWithSharp(bytes: Uint8Array, { size, fit }: Request): Promise<Pixels> {
  const isDeep = formatOf(bytes) === 'png' && bytes[pngDepthAt] === 16;
  const { default: sharp } = await (loading ??= optionalPackage('sharp', 'Reading a picture'));
  const upright = sharp(bytes, { limitInputPixels: maxPixels }).rotate();
  const sized = size ? upright.resize(size[1], size[0], { fit, kernel: 'linear' }) : upright;
  const raw = sized
    .toColourspace(isDeep ? 'rgb16' : 'srgb')
    .raw({ depth: isDeep ? 'ushort' : 'uchar' });
  const { data, info } = await raw.toBuffer({ resolveWithObject: true }).catch((cause: unknown) => {
    throw messageOf(cause).includes('pixel limit') ? tooLarge() : damaged(cause);
  });
  const samples = isDeep ? new Uint16Array(data.buffer, data.byteOffset, data.length / 2) : data;
  return { samples, height: info.height, width: info.width, stride: info.channels };
}
