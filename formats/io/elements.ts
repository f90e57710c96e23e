import { type DType, elementBytes, type HostArray } from '../../ir/dtypes.ts';
import { decode, encode } from '../../ir/storage.ts';
import { bytesOf, maxElements, type Shape, sizeOf, type TensorType } from '../../ir/types.ts';
import type { Tensor } from '../../tracer/index.ts';
import { withSource, adopt, adoptBytes, bytesIn, checkOptions } from '../../tracer/internal.ts';
import { FormatError } from './errors.ts';
import { maxFileBytes } from './files.ts';
import type { OpenFile } from './open-file.ts';
import type { Content } from './output.ts';

/** How files store a number, and the dtype that holds it here. */
interface Encoding {
  readonly bytes: number;
  readonly dtype: DType;
  decode(littleEndian: ArrayBuffer): HostArray;
}

function narrow(wide: BigInt64Array | BigUint64Array, result: Int32Array | Uint32Array): HostArray {
  for (let index = 0; index < wide.length; index++) {
    const value = Number(wide[index]);
    result[index] = value;
    if (result[index] !== value) {
      throw new FormatError(
        `element ${index} is ${wide[index]}, which does not fit in 32 bits. ` +
          'Save the array as float64, or rescale it.',
      );
    }
  }
  return result;
}

export const encodings = {
  bool: { bytes: 1, dtype: 'bool', decode: (data) => new Uint8Array(data).map(Math.sign) },
  u8: { bytes: 1, dtype: 'i32', decode: (data) => new Int32Array(new Uint8Array(data)) },
  i8: { bytes: 1, dtype: 'i32', decode: (data) => new Int32Array(new Int8Array(data)) },
  u16: { bytes: 2, dtype: 'i32', decode: (data) => new Int32Array(new Uint16Array(data)) },
  i16: { bytes: 2, dtype: 'i32', decode: (data) => new Int32Array(new Int16Array(data)) },
  u32: { bytes: 4, dtype: 'u32', decode: (data) => new Uint32Array(data) },
  i32: { bytes: 4, dtype: 'i32', decode: (data) => new Int32Array(data) },
  u64: {
    bytes: 8,
    dtype: 'u32',
    decode: (data) => narrow(new BigUint64Array(data), new Uint32Array(data.byteLength / 8)),
  },
  i64: {
    bytes: 8,
    dtype: 'i32',
    decode: (data) => narrow(new BigInt64Array(data), new Int32Array(data.byteLength / 8)),
  },
  f16: { bytes: 2, dtype: 'f16', decode: (data) => fromFileBytes(new Uint8Array(data), 'f16') },
  bf16: {
    bytes: 2,
    dtype: 'f32',
    decode: (data) => fromFileBytes(new Uint8Array(data), 'bf16'),
  },
  f32: { bytes: 4, dtype: 'f32', decode: (data) => new Float32Array(data) },
  f64: { bytes: 8, dtype: 'f64', decode: (data) => new Float64Array(data) },
} as const satisfies Record<string, Encoding>;

export type EncodingName = keyof typeof encodings;

/** What a file's header says of an array. */
export interface Layout {
  readonly encoding: EncodingName;
  readonly shape: Shape;
  readonly bigEndian?: boolean;
  /** The user's wish, rather than the header's. */
  readonly keepDtype?: boolean;
}

export interface ReadOptions {
  /** Keeps bf16, u8 and i8 as they are stored. Otherwise they widen to f32 and i32. */
  readonly keepDtype?: boolean;
}

/** A reader that is given to `map` gets a position for its options. */
export function readOptions(
  name: string,
  options: ReadOptions | number = {},
  more: readonly string[] = [],
): ReadOptions {
  if (typeof options === 'number') return {};
  checkOptions(name, options, ['keepDtype', ...more]);
  return options;
}

function encodingOf({ encoding, keepDtype }: Layout): Encoding {
  const usual = encodings[encoding];
  if (!keepDtype || (encoding !== 'bf16' && encoding !== 'u8' && encoding !== 'i8')) return usual;
  return {
    ...usual,
    dtype: encoding,
    decode: (data) => fromFileBytes(new Uint8Array(data), encoding),
  };
}

export function formatLayout({ encoding, shape }: Layout): string {
  return `${encoding}[${shape.slice(0, 32).join(',')}]`;
}

export function storedBytes(layout: Layout): number {
  // Zeros are left out so that an empty array cannot hide absurd axes.
  if (sizeOf(layout.shape.filter((length) => length > 0)) > maxElements) {
    throw new FormatError(
      `the header declares ${formatLayout(layout)}, over the limit of ${maxElements} elements ` +
        'a tensor. The file is corrupt, or must be split.',
    );
  }
  return sizeOf(layout.shape) * encodings[layout.encoding].bytes;
}

/** Refuses data that is not as long as its header says, before anything is allocated for it. */
export function checkLength(layout: Layout, data: { readonly length: number }): void {
  const expected = storedBytes(layout);
  if (data.length === expected) return checkFits(layout);
  const declared = `the header declares ${formatLayout(layout)}, which is ${expected} bytes`;
  throw new FormatError(
    data.length < expected
      ? `the file is truncated: ${declared}, but there are only ${data.length}.`
      : `the file is corrupt: ${declared}, but there are more.`,
  );
}

function checkFits(layout: Layout): void {
  const { dtype } = encodingOf(layout);
  const bytes = bytesOf({ dtype, shape: layout.shape });
  if (bytes <= maxFileBytes) return;
  throw new FormatError(
    `${formatLayout(layout)} is read as ${dtype}, which takes ${(bytes / 2 ** 30).toFixed(1)} GiB, ` +
      'over the limit of 4 GiB for one tensor from a file. Save it in parts, or try { keepDtype: true }.',
  );
}

function swapBytes(data: Uint8Array, width: number): void {
  for (let start = 0; start < data.length; start += width) {
    for (let low = start, high = start + width - 1; low < high; low++, high--) {
      const byte = data[low];
      data[low] = data[high];
      data[high] = byte;
    }
  }
}

export function decodeElements(layout: Layout, data: Uint8Array): HostArray {
  checkLength(layout, data);
  const { bytes, decode } = encodingOf(layout);
  const aligned = new Uint8Array(data);
  if (layout.bigEndian) swapBytes(aligned, bytes);
  return decode(aligned.buffer);
}

export function toTensor(layout: Layout, values: HostArray): Tensor {
  return adopt(values, layout.shape, encodingOf(layout).dtype);
}

/** The tensor that starts at `offset`. Where its bytes are as devices keep them, they are not copied. */
export async function readTensor(file: OpenFile, layout: Layout, offset: number): Promise<Tensor> {
  checkFits(layout);
  return tensorFrom(layout, await file.read(offset, storedBytes(layout)));
}

/** Gives `use` that tensor. If it is moved to a device meanwhile, its bytes go straight there. */
export async function withTensor<T>(
  file: OpenFile,
  layout: Layout,
  offset: number,
  use: (tensor: Tensor) => T,
): Promise<Awaited<T>> {
  const [{ dtype }, bytes] = [encodingOf(layout), storedBytes(layout)];
  if (
    layout.encoding !== dtype ||
    dtype === 'bool' ||
    layout.bigEndian ||
    bytes % 4 !== 0 ||
    bytes === 0
  )
    return await use(await readTensor(file, layout, offset));
  checkFits(layout);
  return withSource(
    { dtype, shape: layout.shape },
    {
      bytes,
      read: (range) => file.readNow(offset + range.offset, range.bytes),
      fill: (target) => file.readInto(target, offset),
    },
    use,
  );
}

/** Takes over `data`. */
export function tensorFrom(layout: Layout, data: Uint8Array): Tensor {
  const { bytes, dtype, decode } = encodingOf(layout);
  if (layout.bigEndian) swapBytes(data, bytes);
  if (layout.encoding === dtype && dtype !== 'bool')
    return adoptBytes({ dtype, shape: layout.shape }, data);
  return toTensor(layout, decode(data.buffer as ArrayBuffer));
}

/** Tensors as they are now, whatever is done to them while they are being written. */
export function snapshots(tensors: readonly Tensor[]): Tensor[] {
  return tensors.map((each) => each.clone());
}

/** Each snapshot's elements, little-endian, in the encoding that has its dtype's name. It uses them up. */
export async function* elementsIn(
  taken: readonly Tensor[],
  pieceBytes?: number,
): AsyncGenerator<Uint8Array> {
  try {
    for (const each of taken) {
      for await (const piece of bytesIn(each, pieceBytes)) {
        yield each.dtype === 'bool'
          ? (decode(piece, { dtype: 'bool', shape: [piece.length / 4] }) as Uint8Array)
          : piece;
      }
      each.dispose();
    }
  } finally {
    for (const each of taken) each.dispose();
  }
}

export function fileBytes({ dtype, shape }: TensorType): number {
  return sizeOf(shape) * encodings[dtype].bytes;
}

/** A header, and then the elements of these tensors as they are at this call. */
export function contentOf(header: Uint8Array, tensors: readonly Tensor[]): Content {
  const taken = snapshots(tensors);
  async function* pieces(): AsyncGenerator<Uint8Array> {
    yield header;
    yield* elementsIn(taken);
  }
  return {
    size: tensors.reduce((sum, each) => sum + fileBytes(each), header.length),
    pieces: pieces(),
  };
}

/** Files keep elements as devices do, but with no padding, and a bool in a byte. */
export function toFileBytes(values: HostArray, dtype: DType): Uint8Array {
  if (dtype === 'bool') return values as Uint8Array;
  return encode(values, dtype).subarray(0, values.length * elementBytes(dtype));
}

export function fromFileBytes(bytes: Uint8Array, dtype: DType): HostArray {
  if (dtype === 'bool') return bytes;
  return decode(bytes, { dtype, shape: [bytes.length / elementBytes(dtype)] });
}
