// A checkpoint's tensors: their table in the body, and the elements that follow it.
import { dtypes, holds, type DType } from '../../ir/dtypes.ts';
import { encode, paddedBytes } from '../../ir/storage.ts';
import { bytesOf, type TensorType } from '../../ir/types.ts';
import { full, type Tensor } from '../../tracer/index.ts';
import { fillOf, fromSource } from '../../tracer/internal.ts';
import { concatBytes } from '../io/bytes.ts';
import {
  checkLength,
  elementsIn,
  fileBytes,
  snapshots,
  storedBytes,
  tensorFrom,
} from '../io/elements.ts';
import type { OpenFile } from '../io/open-file.ts';
import type { Content } from '../io/output.ts';
import { checkPieces, checksumBytes, corrupt, seal, withChecksum } from './container.ts';

/**
 * A tensor's elements are bytes, or one number throughout (as text, which keeps -0 and NaN), or null
 * if they follow the body.
 */
type Row = readonly [dtype: DType, shape: readonly number[], elements: Uint8Array | string | null];

const mostInlineBytes = 2 ** 12;
/** Part of the format: the checksum covers each tensor in pieces of this many bytes on a device. */
const pieceBytes = 8 * 2 ** 20;

/** The file for a packed value and its tensors, as they are at this call. */
export async function contentFor(value: unknown, tensors: readonly Tensor[]): Promise<Content> {
  const following: Tensor[] = [];
  const rows = snapshots(tensors).map(async (each): Promise<Row> => {
    const { dtype, shape } = each;
    const fill = fillOf(each);
    if (fill !== undefined) {
      each.dispose();
      return [dtype, shape, Object.is(fill, -0) ? '-0' : String(fill)];
    }
    if (fileBytes(each) > mostInlineBytes) {
      following.push(each);
      return [dtype, shape, null];
    }
    const pieces: Uint8Array[] = [];
    for await (const piece of elementsIn([each])) pieces.push(piece);
    return [dtype, shape, concatBytes(pieces)];
  });
  const start = await seal([value, await Promise.all(rows)]);
  async function* pieces(): AsyncGenerator<Uint8Array> {
    yield start;
    if (following.length > 0) yield* withChecksum(elementsIn(following, pieceBytes));
  }
  const size = following.reduce((sum, each) => sum + fileBytes(each), start.length);
  return { size: size + (following.length && checksumBytes), pieces: pieces() };
}

/** Checks the whole file. The tensors that follow the body read it only when they must. */
export async function tensorsIn(
  table: readonly unknown[],
  file: OpenFile,
  start: number,
): Promise<Tensor[]> {
  const lengths: number[] = [];
  let offset = start;
  const tensors = table.map((row) => {
    const [dtype, shape, elements] = (Array.isArray(row) ? row : []) as unknown as Row;
    const isShape = Array.isArray(shape) && shape.every((n) => Number.isSafeInteger(n) && n >= 0);
    if (!dtypes.includes(dtype) || !isShape) throw corrupt('it holds a malformed tensor');
    const layout = { encoding: dtype, shape, keepDtype: true };
    const length = storedBytes(layout);
    if (elements instanceof Uint8Array) {
      checkLength(layout, elements);
      return tensorFrom(layout, new Uint8Array(elements));
    }
    if (typeof elements === 'string' && holds(dtype, Number(elements)))
      return full(shape, Number(elements), dtype);
    if (elements !== null) throw corrupt('it holds a malformed tensor');
    const piece = (pieceBytes * length) / bytesOf({ dtype, shape });
    for (let at = 0; at < length; at += piece) lengths.push(Math.min(piece, length - at));
    offset += length;
    return readLater({ dtype, shape }, file, offset - length);
  });
  await checkPieces(file, start, lengths);
  return tensors;
}

function readLater(type: TensorType, file: OpenFile, start: number): Tensor {
  return fromSource(type, {
    bytes: paddedBytes(bytesOf(type)),
    // A last part of a word is padded with whatever comes next, and the checksum comes last.
    read: ({ offset, bytes }) =>
      type.dtype === 'bool'
        ? encode(file.readNow(start + offset / 4, bytes / 4), 'bool')
        : file.readNow(start + offset, bytes),
  });
}
