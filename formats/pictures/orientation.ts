/** For each EXIF orientation from 1, the matrix that turns a picture upright about its centre. */
const uprighting = [
  [1, 0, 0, 1],
  [-1, 0, 0, 1],
  [-1, 0, 0, -1],
  [1, 0, 0, -1],
  [0, 1, 1, 0],
  [0, 1, -1, 0],
  [0, -1, -1, 0],
  [0, -1, 1, 0],
];

const orientationTag = 0x112;

/**
 * Gives the matrix for a WebP file's orientation, and sets that to upright in the bytes. Some browsers
 * obey it and some do not, so none may see it.
 */
export function takeOrientation(bytes: Uint8Array): readonly number[] {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const nameAt = (at: number): string => String.fromCharCode(...bytes.subarray(at, at + 4));
  const fits = (end: number): boolean => end <= bytes.length;
  let chunk = nameAt(0) === 'RIFF' ? 12 : Infinity;
  while (fits(chunk + 8) && nameAt(chunk) !== 'EXIF')
    chunk += 8 + 2 * Math.ceil(view.getUint32(chunk + 4, true) / 2);
  if (!fits(chunk + 22)) return uprighting[0];
  const tiff = chunk + (nameAt(chunk + 8) === 'Exif' ? 14 : 8);
  const isLittle = nameAt(tiff).startsWith('II');
  const directory = tiff + view.getUint32(tiff + 4, isLittle);
  const entries = fits(directory + 2) ? view.getUint16(directory, isLittle) : 0;
  for (let i = 0, at = directory + 2; i < entries && fits(at + 12); i++, at += 12) {
    if (view.getUint16(at, isLittle) !== orientationTag) continue;
    const orientation = view.getUint16(at + 8, isLittle);
    view.setUint16(at + 8, 1, isLittle);
    return uprighting[orientation - 1] ?? uprighting[0];
  }
  return uprighting[0];
}
