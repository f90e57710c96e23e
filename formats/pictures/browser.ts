import { damaged, formatOf, maxPixels, type Pixels, type Request, tooLarge } from './pixels.ts';

export async function decodeInBrowser(bytes: Uint8Array, { size, fit }: Request): Promise<Pixels> {
  const file = new Blob([bytes.slice()], { type: `image/${formatOf(bytes)}` });
  const bitmap = await createImageBitmap(file).catch((cause: unknown) => {
    throw damaged(cause);
  });
  try {
    if (bitmap.width * bitmap.height > maxPixels) throw tooLarge();
    const [height, width] = size ?? [bitmap.height, bitmap.width];
    const scale = Math.max(width / bitmap.width, height / bitmap.height);
    const [across, down] =
      fit === 'fill' ? [width, height] : [bitmap.width * scale, bitmap.height * scale];
    const canvas = new OffscreenCanvas(width, height).getContext('2d', {
      willReadFrequently: true,
    })!;
    canvas.imageSmoothingQuality = 'medium';
    canvas.drawImage(bitmap, (width - across) / 2, (height - down) / 2, across, down);
    return { samples: canvas.getImageData(0, 0, width, height).data, height, width, stride: 4 };
  } finally {
    bitmap.close();
  }
}
