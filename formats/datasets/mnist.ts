import { parseIdx, type IdxArray } from '../idx.ts';
import { formatLayout } from '../io/elements.ts';
import { FormatError, naming } from '../io/errors.ts';
import { parseFile } from '../io/files.ts';
import {
  checkLabels,
  datasetOptions,
  labelledImages,
  type DatasetOptions,
  type ImageDataset,
  type LabelledImages,
} from './dataset.ts';
import { openFolder, type DatasetFolder, type Origin } from './folder.ts';

// The addresses and checksums are those that torchvision uses.
const digitsOrigin: Origin = {
  name: 'mnist',
  url: 'https://ossci-datasets.s3.amazonaws.com/mnist',
  md5: {
    'train-images-idx3-ubyte.gz': 'f68b3c2dcbeaaa9fbdd348bbdeb94873',
    'train-labels-idx1-ubyte.gz': 'd53e105ee54ea40749a09fcbcd1e9432',
    't10k-images-idx3-ubyte.gz': '9fb629c4189551a2d022fa330f9573f3',
    't10k-labels-idx1-ubyte.gz': 'ec29112dd5afa0611ce80d1b7f02629c',
  },
};

const fashionOrigin: Origin = {
  name: 'fashion-mnist',
  url: 'http://fashion-mnist.s3-website.eu-central-1.amazonaws.com',
  md5: {
    'train-images-idx3-ubyte.gz': '8d4fb7e6c68d591d4c3dfef9ec88bf0d',
    'train-labels-idx1-ubyte.gz': '25c81989df183df01b3e8a0aad5dffbe',
    't10k-images-idx3-ubyte.gz': 'bef4ecab320f06d8554ea6380940ec79',
    't10k-labels-idx1-ubyte.gz': 'bb300cfdad3c16e7a12a480ee83cd310',
  },
};

const digits = [...'0123456789'];
const garments = [
  'T-shirt/top',
  'Trouser',
  'Pullover',
  'Dress',
  'Coat',
  'Sandal',
  'Shirt',
  'Sneaker',
  'Bag',
  'Ankle boot',
];

async function readPart(
  folder: DatasetFolder,
  stem: string,
  rank: number,
): Promise<IdxArray & { path: string }> {
  // Some unpackers give the name stored inside the archive, which has a dot before "idx".
  const names = ['-', '.'].map((separator) => `${stem}${separator}idx${rank}-ubyte`);
  const gzipped = names.map((name) => `${name}.gz`);
  const path = (await folder.find([...names, ...gzipped])) ?? (await folder.obtain(gzipped[0]));
  const { layout, data } = await parseFile(path, parseIdx);
  if (layout.encoding !== 'u8' || layout.shape.length !== rank) {
    const expected = rank === 1 ? 'labels, u8[count]' : 'images, u8[count,height,width]';
    throw new FormatError(`${path} holds ${formatLayout(layout)}, but should hold ${expected}.`);
  }
  return { path, layout, data };
}

async function load(
  origin: Origin,
  classes: readonly string[],
  options: DatasetOptions,
): Promise<ImageDataset> {
  const folder = await openFolder(origin, options);
  const readSplit = async (split: string): Promise<LabelledImages> => {
    const images = await readPart(folder, `${split}-images`, 3);
    const labels = await readPart(folder, `${split}-labels`, 1);
    const [count, height, width] = images.layout.shape;
    if (count !== labels.data.length) {
      throw new FormatError(
        `${images.path} has ${count} images, but ${labels.path} has ${labels.data.length} labels.`,
      );
    }
    naming(labels.path, () => checkLabels(labels.data, classes));
    return labelledImages(images.data, labels.data, [1, height, width], options.limit);
  };
  return { train: await readSplit('train'), test: await readSplit('t10k'), classes };
}

/** MNIST: 60,000 training and 10,000 test digits of 1 × 28 × 28. */
export async function mnist(options: DatasetOptions | string | URL = {}): Promise<ImageDataset> {
  return load(digitsOrigin, digits, datasetOptions('mnist', options));
}

/** Fashion-MNIST: 60,000 training and 10,000 test pictures of clothes, of 1 × 28 × 28. */
export async function fashionMnist(
  options: DatasetOptions | string | URL = {},
): Promise<ImageDataset> {
  return load(fashionOrigin, garments, datasetOptions('fashionMnist', options));
}
