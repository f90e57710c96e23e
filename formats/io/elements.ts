import { elementBytes, type DType, type HostArray } from '../../ir/dtypes.ts';
import { decode, encode } from '../../ir/storage.ts';
import { maxElements, sizeOf, type Shape } from '../../ir/types.ts';
import type { Tensor } from '../../tracer/index.ts';
import { adopt } from '../../tracer/internal.ts';
import { FormatError } from './errors.ts';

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
    // A bfloat16 is the upper half of an f32.
    decode: (data) =>
      new Float32Array(new Uint32Array(new Uint16Array(data)).map((half) => half << 16).buffer),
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
export function checkLength(layout: Layout, data: Uint8Array): void {
  const expected = storedBytes(layout);
  if (data.length === expected) return;
  const declared = `the header declares ${formatLayout(layout)}, which is ${expected} bytes`;
  throw new FormatError(
    data.length < expected
      ? `the file is truncated: ${declared}, but there are only ${data.length}.`
      : `the file is corrupt: ${declared}, but there are more.`,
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
  const { bytes, decode } = encodings[layout.encoding];
  const aligned = new Uint8Array(data);
  if (layout.bigEndian) swapBytes(aligned, bytes);
  return decode(aligned.buffer);
}

export function toTensor({ encoding, shape }: Layout, values: HostArray): Tensor {
  return adopt(values, shape, encodings[encoding].dtype);
}

/** A tensor's elements, little-endian, in the encoding that has its dtype's name. */
export async function encodeElements(source: Tensor): Promise<Uint8Array> {
  return toFileBytes(await source.data(), source.dtype);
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
