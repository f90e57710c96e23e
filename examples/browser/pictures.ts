// Between pictures on the page and the model's 28 × 28 grey pixels.
import { side } from './data.ts';

export function draw(pixels: Float32Array, canvas: HTMLCanvasElement): void {
  const image = new ImageData(side, side);
  pixels.forEach((pixel, at) => {
    image.data.fill(255 * pixel, 4 * at, 4 * at + 3);
    image.data[4 * at + 3] = 255;
  });
  canvas.width = canvas.height = side;
  canvas.getContext('2d')!.putImageData(image, 0, 0);
}

/** Makes a picture look like the training data: centred, and bright where it is not background. */
export async function pixelsOf(file: File): Promise<Float32Array> {
  const bitmap = await createImageBitmap(file).catch(() => {
    throw new Error(`${file.name} is not a picture that this browser can read.`);
  });
  const scale = side / Math.max(bitmap.width, bitmap.height);
  const [width, height] = [bitmap.width, bitmap.height].map((length) =>
    Math.max(1, Math.round(length * scale)),
  );
  const greys = greysOf(bitmap, width, height);
  const corners = [0, width - 1, greys.length - width, greys.length - 1].map((at) => greys[at]);
  const background = corners.reduce((sum, grey) => sum + grey) / corners.length;
  const contrasts = greys.map((grey) => Math.abs(grey - background));
  const strongest = Math.max(1, ...contrasts);

  const pixels = new Float32Array(side * side);
  const [left, top] = [(side - width) >> 1, (side - height) >> 1];
  contrasts.forEach((contrast, at) => {
    pixels[(top + Math.floor(at / width)) * side + left + (at % width)] = contrast / strongest;
  });
  return pixels;
}

function greysOf(bitmap: ImageBitmap, width: number, height: number): number[] {
  const context = new OffscreenCanvas(width, height).getContext('2d')!;
  context.fillStyle = 'white';
  context.fillRect(0, 0, width, height);
  context.imageSmoothingQuality = 'high';
  context.drawImage(bitmap, 0, 0, width, height);
  const { data } = context.getImageData(0, 0, width, height);
  return Array.from(
    { length: width * height },
    (_, at) => 0.299 * data[4 * at] + 0.587 * data[4 * at + 1] + 0.114 * data[4 * at + 2],
  );
}
