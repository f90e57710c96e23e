import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import sharp from 'sharp';
import { fashionMnist } from '../../formats/index.ts';

/** Writes the repository's slice of Fashion-MNIST as PNGs, with a folder for each class. */
export async function writePictureFolder(folder) {
  const { images, labels } = (await fashionMnist({ dir: 'examples/data/fashion-mnist' })).train;
  const pixels = Uint8Array.from(await images.mul(255).round().data());
  for (const [i, label] of (await labels.data()).entries()) {
    mkdirSync(join(folder, String(label)), { recursive: true });
    const raw = { width: 28, height: 28, channels: 1 };
    await sharp(pixels.subarray(784 * i, 784 * (i + 1)), { raw }).toFile(
      join(folder, String(label), `${i}.png`),
    );
  }
  return folder;
}
