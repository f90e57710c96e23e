import { elementBytes } from '../ir/dtypes.ts';
import { encode, hostArray, paddedBytes } from '../ir/storage.ts';
import { bytesOf, type TensorType } from '../ir/types.ts';
import type { ByteRange } from '../runtime/backend.ts';

/** Bytes that take no memory until something reads them, such as those of an open file. */
export interface Source {
  readonly bytes: number;
  /** Set where they are one number, repeated. */
  readonly value?: number;
  /** A new array. */
  read(range: ByteRange): Uint8Array;
  /** Writes them all into an array that exists, where that is cheaper than a new one. */
  readonly fill?: (target: Uint8Array) => void;
}

export function repeated(type: TensorType, value: number): Source {
  const { dtype } = type;
  return {
    // While tracing, a shape may have named axes, and then nothing asks.
    get bytes() {
      return paddedBytes(bytesOf(type));
    },
    value,
    read({ bytes }) {
      if (Object.is(value, 0)) return new Uint8Array(bytes);
      return encode(hostArray(dtype, bytes / elementBytes(dtype)).fill(value), dtype).subarray(
        0,
        bytes,
      );
    },
  };
}

/** Ranges that cover so many bytes, each small enough to pass through the host unnoticed. */
export function* piecesOf(bytes: number, pieceBytes = 8 * 2 ** 20): Generator<ByteRange> {
  for (let offset = 0; offset < bytes; offset += pieceBytes) {
    yield { offset, bytes: Math.min(pieceBytes, bytes - offset) };
  }
}
