import { sizeOf } from '../../ir/types.ts';
import { FormatError, naming } from '../io/errors.ts';
import { parseFile } from '../io/files.ts';
import { inflate } from '../io/inflate.ts';
import { untar } from '../io/tar.ts';
import {
  checkLabels,
  datasetOptions,
  labelledImages,
  type DatasetOptions,
  type ImageDataset,
  type LabelledImages,
} from './dataset.ts';
import { openFolder, type DatasetFolder, type Origin } from './folder.ts';

const archiveName = 'cifar-10-binary.tar.gz';
const origin: Origin = {
  name: 'cifar10',
  url: 'https://www.cs.toronto.edu/~kriz',
  md5: { [archiveName]: 'c32a1d4ab5d03f1284b67883e8d87530' },
};

/** The published archive unpacks to 184 MB. */
const maxArchiveBytes = 2 ** 28;

const classes = [
  'airplane',
  'automobile',
  'bird',
  'cat',
  'deer',
  'dog',
  'frog',
  'horse',
  'ship',
  'truck',
];
const batchNames = [...[1, 2, 3, 4, 5].map((batch) => `data_batch_${batch}.bin`), 'test_batch.bin'];
const imageShape = [3, 32, 32];
const imageBytes = sizeOf(imageShape);
const recordBytes = 1 + imageBytes;

/** A batch is a run of records, each a label and then the red, green and blue planes. */
function recordsOf(batch: Uint8Array): Uint8Array[] {
  if (batch.length === 0 || batch.length % recordBytes !== 0) {
    throw new FormatError(
      `its ${batch.length} bytes are not whole records of ${recordBytes}. ` +
        "The file is truncated, or is not of CIFAR-10's binary version.",
    );
  }
  const records = Array.from({ length: batch.length / recordBytes }, (_, index) =>
    batch.subarray(index * recordBytes, (index + 1) * recordBytes),
  );
  checkLabels(labelsOf(records), classes);
  return records;
}

function labelsOf(records: readonly Uint8Array[]): Uint8Array {
  return Uint8Array.from(records, (record) => record[0]);
}

async function unpack(archive: Uint8Array): Promise<Uint8Array[][]> {
  const tar = await inflate(archive, 'gzip', maxArchiveBytes + 1);
  if (tar.length > maxArchiveBytes) {
    throw new FormatError('it decompresses to over 256 MiB, so it is not CIFAR-10.');
  }
  const files = untar(tar);
  return batchNames.map((name) => {
    const batch = files.get(name);
    if (!batch) throw new FormatError(`it has no ${name}.`);
    return naming(name, () => recordsOf(batch));
  });
}

async function readBatches(folder: DatasetFolder): Promise<Uint8Array[][]> {
  const found = await Promise.all(
    batchNames.map((name) => folder.find([name, `cifar-10-batches-bin/${name}`])),
  );
  const paths = found.filter((path) => path !== undefined);
  if (paths.length === found.length)
    return Promise.all(paths.map((path) => parseFile(path, recordsOf)));
  const archive = await folder.find([archiveName]);
  if (!archive && paths.length > 0) {
    const missing = batchNames.filter((_, index) => !found[index]);
    throw new Error(`Found ${paths[0]}, but not ${missing.join(', ')} beside it.`);
  }
  return parseFile(archive ?? (await folder.obtain(archiveName)), unpack);
}

function toSplit(records: readonly Uint8Array[]): LabelledImages {
  const pixels = new Uint8Array(records.length * imageBytes);
  records.forEach((record, index) => pixels.set(record.subarray(1), index * imageBytes));
  return labelledImages(pixels, labelsOf(records), imageShape);
}

/** CIFAR-10, from its binary version: 50,000 training and 10,000 test pictures of 3 × 32 × 32. */
export async function cifar10(options: DatasetOptions | string | URL = {}): Promise<ImageDataset> {
  const settings = datasetOptions('cifar10', options);
  const batches = await readBatches(await openFolder(origin, settings));
  const [train, test] = [batches.slice(0, -1), batches.slice(-1)].map((split) =>
    toSplit(split.flat().slice(0, settings.limit)),
  );
  return { train, test, classes };
}
