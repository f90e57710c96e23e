import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import sharp from 'sharp';
import { imageFolder } from 'tracefuse/formats';
import { DataLoader } from 'tracefuse/train';
import { python, run } from '../harness/launch.ts';
import type { Findings } from './finding.ts';

const [count, side] = [1024, 224];

/** Noise that is stretched, so that it compresses about as a photograph does. */
async function writePictures(folder: string): Promise<void> {
  const raw = { width: side / 4, height: side / 4, channels: 3 } as const;
  for (let i = 0; i < count; i++) {
    const noise = crypto.getRandomValues(new Uint8Array(raw.width * raw.height * 3));
    mkdirSync(join(folder, `${i % 4}`), { recursive: true });
    await sharp(noise, { raw })
      .resize(side)
      .toFile(join(folder, `${i % 4}`, `${i}.jpg`));
  }
}

export async function* pictures(): Findings {
  const folder = mkdtempSync(join(tmpdir(), 'pictures-'));
  try {
    await writePictures(folder);
    const batches = new DataLoader(await imageFolder(folder), { batchSize: 32, shuffle: true });
    let ours = 0;
    for (let epoch = 0; epoch < 3; epoch++) {
      const began = performance.now();
      for await (const [images] of batches) images.dispose();
      ours = Math.max(ours, (1000 * count) / (performance.now() - began));
    }
    const theirs = Number(run([...python('peers/image-folder.py'), folder], { captures: true }));
    const measure = `JPEGs of 224 × 224 (${Math.round(ours)} a second), speed over torchvision`;
    yield { measure, value: ours / theirs, atLeast: 1 };
  } finally {
    rmSync(folder, { recursive: true });
  }
}
