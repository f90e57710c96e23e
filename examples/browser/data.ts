import type { Tensor } from 'tracefuse';
import { readIdx } from 'tracefuse/formats';

export const side = 28;

export const classes = [
  'T-shirt or top',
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

/** Pictures as f32 `[N, 1, 28, 28]` from 0 to 1, light on black, and their i32 classes. */
export type Split = [images: Tensor, labels: Tensor];

async function fetchIdx(url: URL): Promise<Tensor> {
  const response = await fetch(url);
  if (!response.ok) throw new Error(`Could not fetch ${url}: ${response.status}.`);
  return readIdx(await response.arrayBuffer());
}

async function fetchSplit(imagesUrl: URL, labelsUrl: URL): Promise<Split> {
  const [bytes, labels] = await Promise.all([fetchIdx(imagesUrl), fetchIdx(labelsUrl)]);
  return [bytes.cast('f32').div(255).unsqueeze(1), labels];
}

export async function fetchData(): Promise<{ training: Split; test: Split }> {
  // A bundler finds a file only if its URL is written out like this.
  const [training, test] = await Promise.all([
    fetchSplit(
      new URL('../data/fashion-mnist/train-images-idx3-ubyte.gz', import.meta.url),
      new URL('../data/fashion-mnist/train-labels-idx1-ubyte.gz', import.meta.url),
    ),
    fetchSplit(
      new URL('../data/fashion-mnist/t10k-images-idx3-ubyte.gz', import.meta.url),
      new URL('../data/fashion-mnist/t10k-labels-idx1-ubyte.gz', import.meta.url),
    ),
  ]);
  return { training, test };
}
