import { concatBytes, startsWith } from './bytes.ts';
import { FormatError, messageOf } from './errors.ts';

/** The most that one compressed file or archive may expand to. */
const maxInflatedBytes = 2 ** 31;

export function isGzip(bytes: Uint8Array): boolean {
  return startsWith(bytes, '\x1f\x8b');
}

export function checkInflatedSize(size: number): void {
  if (size > maxInflatedBytes) {
    throw new FormatError(
      `it would decompress to ${size} bytes, over the limit of 2 GiB. Store it uncompressed.`,
    );
  }
}

/** Decompresses up to `limit` bytes and stops, so that a small file cannot fill the memory. */
export async function inflate(
  compressed: Uint8Array,
  format: CompressionFormat,
  limit: number,
): Promise<Uint8Array> {
  const source = new Blob([compressed as Uint8Array<ArrayBuffer>]).stream();
  const reader = source.pipeThrough(new DecompressionStream(format)).getReader();
  const parts: Uint8Array[] = [];
  try {
    for (let length = 0; length < limit;) {
      const { done, value } = await reader.read();
      if (done) break;
      parts.push(value.subarray(0, limit - length));
      length += value.length;
    }
    await reader.cancel();
  } catch (cause) {
    throw new FormatError(`its compressed data is truncated or corrupt (${messageOf(cause)}).`, {
      cause,
    });
  }
  return concatBytes(parts);
}
