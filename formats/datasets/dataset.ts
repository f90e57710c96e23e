import { sizeOf, type Shape } from '../../ir/types.ts';
import type { Tensor } from '../../tracer/index.ts';
import { checkOptions, adopt } from '../../tracer/internal.ts';
import { FormatError } from '../io/errors.ts';

export interface LabelledImages {
  /** f32 `[N, channels, height, width]`, from 0 to 1. */
  readonly images: Tensor;
  /** i32 `[N]`, indices into `classes`. */
  readonly labels: Tensor;
}

export interface ImageDataset {
  readonly train: LabelledImages;
  readonly test: LabelledImages;
  readonly classes: readonly string[];
}

export interface DatasetOptions {
  /** A folder that has the files. Without it they are downloaded once, to the user's cache. */
  readonly dir?: string | URL;
  /** Whether to download missing files. By default, only when no `dir` is given. */
  readonly download?: boolean;
  /** The address of a folder to download from, in place of the publisher's. */
  readonly mirror?: string;
  /** Keeps only this many examples of each split. */
  readonly limit?: number;
  /** Whether a download shows its progress on standard error; it does by default. */
  readonly progress?: boolean;
}

/** Also takes a bare folder, which must not be mistaken for a request to download. */
export function datasetOptions(
  caller: string,
  given: DatasetOptions | string | URL,
): DatasetOptions {
  if (typeof given === 'string' || given instanceof URL) return { dir: given };
  checkOptions(caller, given, ['dir', 'download', 'mirror', 'limit', 'progress']);
  const { limit } = given;
  if (limit !== undefined && limit !== Infinity && !(Number.isInteger(limit) && limit > 0)) {
    throw new RangeError(`${caller}: limit must be a positive whole number, but is ${limit}.`);
  }
  return given;
}

export function checkLabels(labels: Uint8Array, classes: readonly string[]): void {
  const index = labels.findIndex((label) => label >= classes.length);
  if (index >= 0) {
    throw new FormatError(
      `example ${index} has label ${labels[index]}, but there are ${classes.length} classes. ` +
        'The file is corrupt, or of another data set.',
    );
  }
}

export function labelledImages(
  pixels: Uint8Array,
  labels: Uint8Array,
  imageShape: Shape,
  limit = Infinity,
): LabelledImages {
  const count = Math.min(labels.length, limit);
  const scaled = new Float32Array(count * sizeOf(imageShape));
  for (let index = 0; index < scaled.length; index++) scaled[index] = pixels[index] / 255;
  return {
    images: adopt(scaled, [count, ...imageShape], 'f32'),
    labels: adopt(new Int32Array(labels.subarray(0, count)), [count], 'i32'),
  };
}
