// Nearly all of a file is its weights, which can be found without being read.
import type { OpenFile } from '../../../formats/io/open-file.ts';

/** The way from a model to the raw data of its initialisers, by field number. */
const route = [7, 5, 9];
/** Less than this is read along with the fields around it. */
export const leastPartBytes = 2 ** 16;
/** A tag and a length. */
const longestHeader = 20;

/** A file less the raw data of its large initialisers. */
export interface Skeleton {
  readonly bytes: Uint8Array;
  /** Where that data is in the file, by the initialiser's position in the graph. */
  readonly parts: ReadonlyMap<number, { readonly offset: number; readonly length: number }>;
}

interface Field {
  readonly tag: number;
  readonly start: number;
  /** Where its content starts, if it has a length. */
  readonly content: number;
  readonly end: number;
}

class IrregularError extends Error {}

/** A file that is malformed or unusual is given whole, for the decoder to judge. */
export async function skeletonOf(file: OpenFile): Promise<Skeleton> {
  const parts = new Map<number, { offset: number; length: number }>();
  const fieldAt = fieldReader(file);
  const without = (from: number, to: number, depth: number, position: number): Uint8Array[] => {
    const pieces: Uint8Array[] = [];
    let [kept, count] = [from, 0];
    for (let at = from; at < to;) {
      const { tag, start, content, end } = fieldAt(at, to);
      at = end;
      if (tag >>> 3 !== route[depth]) continue;
      // Only initialisers come in numbers.
      if ((count++ > 0 && depth !== 1) || tag % 8 !== 2) throw new IrregularError();
      if (end - content < leastPartBytes) continue;
      pieces.push(file.readNow(kept, start - kept));
      kept = end;
      if (depth === route.length - 1) {
        parts.set(position, { offset: content, length: end - content });
        continue;
      }
      const inner = joined(without(content, end, depth + 1, count - 1));
      pieces.push(Uint8Array.of(tag, ...varint(inner.length)), inner);
    }
    return [...pieces, file.readNow(kept, to - kept)];
  };
  try {
    return { bytes: joined(without(0, file.size, 0, 0)), parts };
  } catch (error) {
    if (!(error instanceof IrregularError)) throw error;
    return { bytes: await file.read(0, Math.min(file.size, 2 ** 31)), parts: new Map() };
  }
}

function fieldReader(file: OpenFile): (start: number, limit: number) => Field {
  let [window, first]: [Uint8Array, number] = [new Uint8Array(), 0];
  return (start, limit) => {
    if (start < first || start + longestHeader > first + window.length)
      [window, first] = [file.readNow(start, 4096), start];
    let at = start;
    const next = (): number => {
      for (let value = 0, scale = 1; at < Math.min(limit, start + longestHeader); scale *= 128) {
        const byte = window[at++ - first];
        value += (byte % 128) * scale;
        if (byte < 128) return value;
      }
      throw new IrregularError();
    };
    const tag = next();
    const type = tag % 8;
    const value = type === 0 || type === 2 ? next() : 0;
    const end = at + ([0, 8, value, Infinity, Infinity, 4][type] ?? Infinity);
    if (end > limit || tag >= 2 ** 31) throw new IrregularError();
    return { tag, start, content: at, end };
  };
}

function varint(value: number): number[] {
  return value < 128 ? [value] : [128 + (value % 128), ...varint(Math.floor(value / 128))];
}

function joined(pieces: readonly Uint8Array[]): Uint8Array {
  if (pieces.length === 1) return pieces[0];
  const whole = new Uint8Array(pieces.reduce((sum, { length }) => sum + length, 0));
  let at = 0;
  for (const piece of pieces) {
    whole.set(piece, at);
    at += piece.length;
  }
  return whole;
}
