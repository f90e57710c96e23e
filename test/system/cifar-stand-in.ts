// Writes IDX pictures in CIFAR-10's binary format, padded to 32 × 32 and grey in all three channels.
// As a command: tsx test/system/cifar-stand-in.ts IDX_FOLDER OUTPUT_FOLDER
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fashionMnist } from 'tracefuse/formats';

const [dir, out] = process.argv.slice(2);
const { train, test } = await fashionMnist({ dir, limit: 50_000 });
const recordBytes = 1 + 3 * 32 * 32;

async function recordsOf({ images, labels }) {
  const [pixels, classes] = [await images.data(), await labels.data()];
  const records = new Uint8Array(classes.length * recordBytes);
  classes.forEach((label, index) => {
    records[index * recordBytes] = label;
    for (let pixel = 0; pixel < 784; pixel++) {
      const place = index * recordBytes + 1 + (Math.floor(pixel / 28) + 2) * 32 + (pixel % 28) + 2;
      const shade = Math.round(pixels[index * 784 + pixel] * 255);
      records[place] = records[place + 1024] = records[place + 2048] = shade;
    }
  });
  return records;
}

await mkdir(out, { recursive: true });
await writeFile(join(out, 'test_batch.bin'), await recordsOf(test));
const records = await recordsOf(train);
const fifth = Math.floor(train.labels.size / 5) * recordBytes;
for (let part = 0; part < 5; part++) {
  await writeFile(
    join(out, `data_batch_${part + 1}.bin`),
    records.subarray(part * fifth, (part + 1) * fifth),
  );
}
