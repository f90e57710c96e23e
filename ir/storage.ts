import { getFloat16, setFloat16 } from '@petamoriken/float16';
import { elementBytes, sizeOf, type DType, type HostArray, type TensorType } from './types.ts';

export const hostArrayTypes = {
  f32: Float32Array,
  f16: Float32Array,
  f64: Float64Array,
  i32: Int32Array,
  u32: Uint32Array,
  bool: Uint8Array,
} as const satisfies Record<DType, unknown>;

/** Zeros, in the array that the host keeps `dtype` in. */
export function hostArray(dtype: DType, size: number): HostArray {
  return new hostArrayTypes[dtype](size);
}

/**
 * The device's bytes for host values, padded with zeros to a multiple of 4. Where the two formats
 * are the same, the result is a view of `host`.
 */
export function encode(host: HostArray, dtype: DType): Uint8Array {
  if (dtype === 'f16') {
    const view = new DataView(new ArrayBuffer(Math.ceil(host.length / 2) * 4));
    for (let i = 0; i < host.length; i++) setFloat16(view, 2 * i, host[i], true);
    return new Uint8Array(view.buffer);
  }
  if (dtype === 'bool') {
    const words = new Uint32Array(host.length);
    for (let i = 0; i < host.length; i++) words[i] = host[i] === 0 ? 0 : 1;
    return new Uint8Array(words.buffer);
  }
  const ArrayType = hostArrayTypes[dtype];
  const values = host instanceof ArrayType ? host : new ArrayType(host);
  return new Uint8Array(values.buffer, values.byteOffset, values.byteLength);
}

/**
 * The host's values for a device's bytes, which may run on past the last element. Where the two
 * formats are the same and `bytes` is a whole buffer, the result takes that buffer over.
 */
export function decode(bytes: Uint8Array, { dtype, shape }: TensorType): HostArray {
  const size = sizeOf(shape);
  const length = size * elementBytes(dtype);
  if (bytes.length < length) {
    throw new RangeError(`${size} values of ${dtype} take ${length} bytes; got ${bytes.length}.`);
  }
  const { buffer } = bytes;
  const sameFormat = dtype !== 'f16' && dtype !== 'bool';
  if (sameFormat && buffer instanceof ArrayBuffer && buffer.byteLength === length) {
    return new hostArrayTypes[dtype](buffer);
  }
  const host = hostArray(dtype, size);
  const view = new DataView(buffer, bytes.byteOffset, length);
  if (dtype === 'f16') {
    for (let i = 0; i < size; i++) host[i] = getFloat16(view, 2 * i, true);
  } else if (dtype === 'bool') {
    for (let i = 0; i < size; i++) host[i] = view.getUint32(4 * i, true) === 0 ? 0 : 1;
  } else {
    new Uint8Array(host.buffer).set(bytes.subarray(0, length));
  }
  return host;
}
