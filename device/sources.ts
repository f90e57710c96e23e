import { elementBytes } from '../ir/dtypes.ts';
import { encode, hostArray, paddedBytes } from '../ir/storage.ts';
import { bytesOf, type TensorType } from '../ir/types.ts';
import type { Backend, ByteRange, DeviceBuffer } from '../runtime/backend.ts';

/** Bytes that take no memory until something reads them, such as those of an open file. */
export interface Source {
  readonly bytes: number;
  /** Set where they are one number, repeated. */
  readonly value?: number;
  /** Set where it can be read at any later time, and `fill` is given. */
  readonly isLasting?: boolean;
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

/** Into a buffer that was just allocated. */
export function writeSource(
  backend: Pick<Backend, 'write'>,
  buffer: DeviceBuffer,
  source: Source,
): void {
  // An optimiser's state is twice the model, and all zeros.
  if (buffer.beganAsZeros && Object.is(source.value, 0)) return;
  let data: Uint8Array | undefined;
  for (const piece of piecesOf(source.bytes)) {
    // One number throughout makes all pieces alike.
    if (!data || source.value === undefined) data = source.read(piece);
    backend.write(buffer, data.subarray(0, piece.bytes), piece.offset);
  }
}

/** Ranges that cover so many bytes, each small enough to pass through the host unnoticed. */
export function* piecesOf(bytes: number, pieceBytes = 8 * 2 ** 20): Generator<ByteRange> {
  for (let offset = 0; offset < bytes; offset += pieceBytes) {
    yield { offset, bytes: Math.min(pieceBytes, bytes - offset) };
  }
}
