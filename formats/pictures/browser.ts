import { takeOrientation } from './orientation.ts';
import { damaged, formatOf, maxPixels, type Pixels, type Request, tooLarge } from './pixels.ts';

export async function decodeInBrowser(bytes: Uint8Array, { size, fit }: Request): Promise<Pixels> {
  const copy = Uint8Array.from(bytes);
  const [a, b, c, d] = takeOrientation(copy);
  const file = new Blob([copy], { type: `image/${formatOf(bytes)}` });
  const bitmap = await createImageBitmap(file).catch((cause: unknown) => {
    throw damaged(cause);
  });
  try {
    if (bitmap.width * bitmap.height > maxPixels) throw tooLarge();
    const own = a === 0 ? [bitmap.width, bitmap.height] : [bitmap.height, bitmap.width];
    const [height, width] = size ?? own;
    const stretches = [height / own[0], width / own[1]];
    const [down, across] = fit === 'fill' ? stretches : stretches.map(() => Math.max(...stretches));
    const canvas = new OffscreenCanvas(width, height).getContext('2d', {
      willReadFrequently: true,
    })!;
    canvas.imageSmoothingQuality = 'medium';
    canvas.setTransform(a * across, b * down, c * across, d * down, width / 2, height / 2);
    canvas.drawImage(bitmap, -bitmap.width / 2, -bitmap.height / 2);
    return { samples: canvas.getImageData(0, 0, width, height).data, height, width, stride: 4 };
  } finally {
    bitmap.close();
  }
}
