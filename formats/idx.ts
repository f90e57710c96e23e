import type { Tensor } from '../tracer/index.ts';
import { identify, startsWith, viewOf } from './io/bytes.ts';
import {
  checkLength,
  decodeElements,
  type EncodingName,
  type Layout,
  type ReadOptions,
  readOptions,
  storedBytes,
  toTensor,
} from './io/elements.ts';
import { FormatError } from './io/errors.ts';
import { parseFile, type PathOrBytes } from './io/files.ts';
import { checkInflatedSize, inflate, isGzip } from './io/inflate.ts';

const typeCodes: Partial<Record<number, EncodingName>> = {
  0x08: 'u8',
  0x09: 'i8',
  0x0b: 'i16',
  0x0c: 'i32',
  0x0d: 'f32',
  0x0e: 'f64',
};

const headerBytes = (rank: number): number => 4 + 4 * rank;

function parseHeader(bytes: Uint8Array): Layout {
  const encoding = typeCodes[bytes[2]];
  if (!startsWith(bytes, '\0\0') || !encoding) {
    throw new FormatError(
      `not an IDX file. ${identify(bytes) ?? 'It does not start with two zeros and a type code.'}`,
    );
  }
  const rank = bytes[3] ?? 0;
  if (bytes.length < headerBytes(rank)) {
    throw new FormatError('the file is truncated: it ends inside its header.');
  }
  const shape = Array.from({ length: rank }, (_, axis) => viewOf(bytes).getUint32(4 + 4 * axis));
  return { encoding, shape, bigEndian: true };
}

/** Decompresses no more than the header declares, and one byte to show that it lied. */
async function gunzip(bytes: Uint8Array): Promise<Uint8Array> {
  const layout = parseHeader(await inflate(bytes, 'gzip', headerBytes(255)));
  const size = headerBytes(layout.shape.length) + storedBytes(layout);
  checkInflatedSize(size);
  return inflate(bytes, 'gzip', size + 1);
}

export interface IdxArray {
  readonly layout: Layout;
  readonly data: Uint8Array;
}

export async function parseIdx(file: Uint8Array): Promise<IdxArray> {
  const bytes = isGzip(file) ? await gunzip(file) : file;
  const layout = parseHeader(bytes);
  const data = bytes.subarray(headerBytes(layout.shape.length));
  checkLength(layout, data);
  return { layout, data };
}

/** Reads an IDX file (MNIST's format), gzipped or not. Bytes and shorts widen to i32. */
export async function readIdx(source: PathOrBytes, given?: ReadOptions | number): Promise<Tensor> {
  const { keepDtype } = readOptions('readIdx', given);
  return parseFile(source, async (bytes) => {
    const { layout: stored, data } = await parseIdx(bytes);
    const layout = { ...stored, keepDtype };
    return toTensor(layout, decodeElements(layout, data));
  });
}
