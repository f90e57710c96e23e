import test from 'ava';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { encode } from 'fast-png';
import sharp from 'sharp';
import { FormatError, imageFolder, readImage } from '../../formats/index.ts';
import { DataLoader } from '../../train/index.ts';

const plain = (width, height, background) =>
  sharp({ create: { width, height, channels: 3, background } });
const orange = () => plain(12, 8, { r: 204, g: 102, b: 51 });
const means = async (bytes, options) => (await readImage(bytes, options)).mean([1, 2]).array();
const isNear = (found, wanted, tolerance) =>
  found.length === wanted.length && found.every((x, i) => Math.abs(x - wanted[i]) < tolerance);

test('every kind of picture gives sRGB from 0 to 1', async (t) => {
  for (const [i, picture] of [
    orange().jpeg(),
    orange().webp(),
    orange().png({ palette: true }),
    orange().toColourspace('cmyk').jpeg(),
  ].entries())
    t.true(isNear(await means(await picture.toBuffer()), [0.8, 0.4, 0.2], 0.08), `picture ${i}`);
  const png = (data, channels) =>
    encode({ width: 1, height: 1, data, channels, depth: 8 * data.BYTES_PER_ELEMENT });
  t.true(
    isNear(
      await means(png(Uint8Array.of(51, 102), 2), { channels: 4 }),
      [0.2, 0.2, 0.2, 0.4],
      1e-6,
    ),
  );
  t.true(isNear(await means(png(Uint8Array.of(255, 0, 0, 9), 4), { channels: 1 }), [0.299], 1e-6));
  t.true(isNear(await means(png(Uint16Array.of(300), 1)), Array(3).fill(300 / 65535), 1e-6));
  t.true(
    isNear(
      await means(png(Uint16Array.of(1, 300, 65535), 3), { size: 2 }),
      [1, 300, 65535].map((x) => x / 65535),
      4e-5,
    ),
  );
});

test('a picture is turned upright before it is sized', async (t) => {
  const leftWhite = plain(16, 16, 'white').extend({ right: 16, background: 'black' });
  const bytes = await leftWhite.withMetadata({ orientation: 6 }).jpeg().toBuffer();
  t.deepEqual((await readImage(bytes)).shape, [3, 32, 16]);
  const small = await readImage(bytes, { size: [4, 2], channels: 1 });
  t.deepEqual(await small.round().mean([0, 2]).array(), [1, 1, 0, 0]);
});

test('a folder gives batches, passes over strays, and names a bad file', async (t) => {
  const folder = mkdtempSync(join(tmpdir(), 'pictures-'));
  t.teardown(() => rmSync(folder, { recursive: true }));
  const put = (name, bytes) => {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), bytes);
    return join(folder, name);
  };
  const jpeg = await orange().jpeg().toBuffer();
  for (const name of ['owl/1.JPG', 'cat/deep/2[x].jpeg']) put(name, jpeg);
  for (const name of ['README', 'owl/._1.jpg', 'owl/Thumbs.db', '__MACOSX/3.jpg'])
    put(name, 'stray');
  symlinkSync(folder, join(folder, 'owl/loop'));
  const pictures = await imageFolder(folder, { size: 4 });
  t.deepEqual([pictures.classes, pictures.length], [['cat', 'owl'], 2]);
  const {
    value: [images, labels],
  } = await new DataLoader(pictures, { batchSize: 2 })[Symbol.asyncIterator]().next();
  t.deepEqual([images.shape, labels.dtype, await labels.array()], [[2, 3, 4, 4], 'i32', [0, 1]]);
  t.is((await imageFolder(folder, { classes: ['owl', 'dog', 'cat'] })).files[0].label, 2);
  await t.throwsAsync(imageFolder(folder, { classes: ['owl'] }), { message: /"cat" is not among/ });

  const huge = Buffer.from(jpeg);
  const frame = huge.indexOf(Buffer.from([0xff, 0xc0]));
  for (const at of [5, 7]) huge.writeUInt16BE(20_000, frame + at);
  for (const [bytes, fault] of [
    [jpeg.subarray(0, -9), 'is damaged'],
    ['<svg/>', 'is not a JPEG'],
    [huge, 'has more than'],
  ])
    await t.throwsAsync(readImage(put('bad.jpg', bytes)), {
      instanceOf: FormatError,
      message: new RegExp(`bad.jpg: it ${fault}`),
    });
});
