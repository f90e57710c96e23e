import type { HostArray } from '../../ir/dtypes.ts';
import { type Shape, sizeOf } from '../../ir/types.ts';
import { Tensor } from '../../tracer/index.ts';
import { checkOptions } from '../../tracer/internal.ts';
import {
  checkLength,
  contentOf,
  decodeElements,
  type ReadOptions,
  readOptions,
  readTensor,
  toTensor,
} from '../io/elements.ts';
import { FormatError, naming, quote } from '../io/errors.ts';
import { isPath, parseFile, type PathOrBytes } from '../io/files.ts';
import { fileOf, type OpenFile, withFile } from '../io/open-file.ts';
import { deliver } from '../io/output.ts';
import { unzip } from '../io/zip.ts';
import { formatHeader, parseHeader } from './header.ts';

function toRowMajor(columnMajor: HostArray, shape: Shape): HostArray {
  const strides = shape.map((_, axis) => sizeOf(shape.slice(0, axis)));
  const position = shape.map(() => 0);
  const rowMajor = columnMajor.slice();
  for (let target = 0, source = 0; target < rowMajor.length; target++) {
    rowMajor[target] = columnMajor[source];
    // Counts like an odometer, the last axis fastest.
    for (let axis = shape.length - 1; axis >= 0; axis--) {
      source += strides[axis];
      if (++position[axis] < shape[axis]) break;
      source -= strides[axis] * shape[axis];
      position[axis] = 0;
    }
  }
  return rowMajor;
}

/** Far longer than the header of any array of numbers. */
const mostHeaderBytes = 2 ** 20;

async function parseNpy(file: OpenFile, { keepDtype }: ReadOptions): Promise<Tensor> {
  const header = { ...parseHeader(await file.read(0, mostHeaderBytes)), keepDtype };
  checkLength(header, { length: file.size - header.dataOffset });
  if (!header.fortranOrder) return readTensor(file, header, header.dataOffset);
  const values = decodeElements(header, await file.read(header.dataOffset, Infinity));
  return toTensor(header, toRowMajor(values, header.shape));
}

/** Reads a NumPy array. Narrow integers widen to i32, and 64-bit ones must fit in 32 bits. */
export async function readNpy(source: PathOrBytes, given?: ReadOptions | number): Promise<Tensor> {
  const options = readOptions('readNpy', given);
  return withFile(source, (file) => parseNpy(file, options));
}

export interface NpzOptions extends ReadOptions {
  /** The arrays to read, where others hold text or objects. All of them by default. */
  readonly names?: readonly string[];
}

/** Reads what `numpy.savez` or `numpy.savez_compressed` wrote, as tensors by name. */
export async function readNpz(
  source: PathOrBytes,
  options: NpzOptions = {},
): Promise<Record<string, Tensor>> {
  checkOptions('readNpz', options, ['names', 'keepDtype']);
  const { names } = options;
  return parseFile(source, async (archive) => {
    const arrays = new Map<string, Tensor>();
    for await (const [file, content] of unzip(archive)) {
      const name = file.replace(/\.npy$/, '');
      if (file.endsWith('/') || (names && !names.includes(name))) continue;
      if (arrays.has(name)) throw new FormatError(`it holds two arrays named ${quote(name)}.`);
      arrays.set(name, await naming(quote(file), () => parseNpy(fileOf(content), options)));
    }
    const absent = names?.find((name) => !arrays.has(name));
    if (absent !== undefined) throw new FormatError(`it has no array named ${quote(absent)}.`);
    return Object.fromEntries(arrays);
  });
}

/** Encodes a tensor as a .npy file. Given a path, it also writes the file, atomically. */
export function writeNpy(path: string | URL, array: Tensor): Promise<Uint8Array>;
export function writeNpy(array: Tensor, path?: string | URL): Promise<Uint8Array>;
export async function writeNpy(first: unknown, second?: unknown): Promise<Uint8Array> {
  const [path, array] = isPath(first) ? [first, second] : [second, first];
  if (!(array instanceof Tensor) || !(path === undefined || isPath(path))) {
    throw new TypeError('Call writeNpy(path, tensor), or writeNpy(tensor) for the bytes.');
  }
  return deliver('writeNpy', contentOf(formatHeader(array.dtype, array.shape), [array]), path);
}
