import { type DType, dtypeTable, type HostArray } from './dtypes.ts';
import { countOf, type TensorType } from './types.ts';

/** Zeros, in the array that the host keeps `dtype` in. */
export function hostArray(dtype: DType, size: number): HostArray {
  return new dtypeTable[dtype].host(size);
}

/** Buffers hold whole words. */
export function paddedBytes(bytes: number): number {
  return Math.ceil(bytes / 4) * 4;
}

/**
 * The device's bytes for host values, padded with zeros to whole words. Where the two formats are
 * the same, the result is a view of `values`.
 */
export function encode(values: HostArray, dtype: DType): Uint8Array {
  const { bytes, host, packing } = dtypeTable[dtype];
  if (packing) {
    const packed = new Uint8Array(paddedBytes(values.length * bytes));
    packing.pack(values, new packing.words(packed.buffer));
    return packed;
  }
  const { buffer, byteOffset, byteLength } = values instanceof host ? values : new host(values);
  return inWholeWords(new Uint8Array(buffer, byteOffset, byteLength));
}

export function inWholeWords(bytes: Uint8Array): Uint8Array {
  if (bytes.length % 4 === 0) return bytes;
  const padded = new Uint8Array(paddedBytes(bytes.length));
  padded.set(bytes);
  return padded;
}

/**
 * The host's values for a device's bytes, which may run on past the last element. Where the two
 * formats are the same and `bytes` is a whole buffer, the result takes that buffer over, unless it goes `into` an array.
 */
export function decode(
  bytes: Uint8Array,
  { dtype, shape }: TensorType,
  into?: HostArray,
): HostArray {
  const { host, packing, bytes: width } = dtypeTable[dtype];
  const size = countOf(shape);
  const length = size * width;
  if (bytes.length < length) {
    throw new RangeError(`${size} values of ${dtype} take ${length} bytes; got ${bytes.length}.`);
  }
  const { buffer } = bytes;
  if (!into && !packing && buffer instanceof ArrayBuffer && buffer.byteLength === length) {
    return new host(buffer);
  }
  const values = into ?? new host(size);
  if (packing) {
    const aligned = bytes.byteOffset % width === 0 ? bytes : new Uint8Array(bytes);
    packing.unpack(new packing.words(aligned.buffer, aligned.byteOffset, size), values);
  } else {
    new Uint8Array(values.buffer, values.byteOffset, length).set(bytes.subarray(0, length));
  }
  return values;
}
