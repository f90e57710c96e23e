export { readCsv, type CategoricalTable, type Table } from './csv/csv.ts';
export type { CsvOptions } from './csv/options.ts';
export { cifar10 } from './datasets/cifar10.ts';
export type { DatasetOptions, ImageDataset, LabelledImages } from './datasets/dataset.ts';
export { fashionMnist, mnist } from './datasets/mnist.ts';
export { readIdx } from './idx.ts';
export { FormatError } from './io/errors.ts';
export type { PathOrBytes } from './io/files.ts';
export { csvLog } from './logs/csv-log.ts';
export { tensorBoard, type TensorBoardOptions } from './logs/tensor-board.ts';
export { imageFolder, type ImageFolder, type ImageFolderOptions } from './pictures/folder.ts';
export { readImage, type ImageOptions } from './pictures/read.ts';
export { readNpy, readNpz, writeNpy, type NpzOptions } from './numpy/npy.ts';
export type { ReadSafetensorsOptions } from './safetensors/file.ts';
export { readSafetensors } from './safetensors/read.ts';
export {
  writeSafetensors,
  type NamedTensors,
  type SafetensorsOptions,
} from './safetensors/write.ts';
export { autosave, type AutosaveOptions } from './checkpoint/autosave.ts';
export {
  loadCheckpoint,
  saveCheckpoint,
  type CheckpointContents,
  type LoadOptions,
} from './checkpoint/checkpoint.ts';

export type { ReadOptions } from './io/elements.ts';
