import { pack } from 'msgpackr/pack';
import { Unpackr } from 'msgpackr/unpack';
import { sha256 } from '../../tracer/internal.ts';
import { concatBytes, identify, startsWith, viewOf } from '../io/bytes.ts';
import { FormatError, messageOf } from '../io/errors.ts';
import { maxFileBytes } from '../io/files.ts';
import type { OpenFile } from '../io/open-file.ts';

/**
 * A checkpoint is a signature, the format's version (u32), the body's length (u64), the body's
 * checksum and a MessagePack body. From version 2, the elements of large tensors follow the body,
 * and then their checksum. Numbers are little-endian.
 */
const signature = 'TFCKPT\r\n';
const versionAt = 8;
const lengthAt = 12;
const checksumAt = 20;
const bodyAt = 52;

export const checksumBytes = 32;

const version = 2;

// Web Crypto hashes less than 2 GiB in one call.
const pieceBytes = 2 ** 26;

/** The file as far as the end of its body. */
export async function seal(content: unknown): Promise<Uint8Array> {
  // The packer writes into a buffer that it reuses, so the body is copied before any await.
  const file = concatBytes([new Uint8Array(bodyAt), pack(content)]);
  file.set(new TextEncoder().encode(signature));
  viewOf(file).setUint32(versionAt, version, true);
  viewOf(file).setBigUint64(lengthAt, BigInt(file.length - bodyAt), true);
  file.set(await checksumOf(file.subarray(bodyAt)), checksumAt);
  return file;
}

/** The body, and where it ends. */
export async function unseal(source: OpenFile): Promise<{ content: unknown; end: number }> {
  const file = await source.read(0, 256);
  if (file.length === 0 || !startsWith(file, signature.slice(0, file.length))) {
    throw new FormatError(`this is not a tracefuse checkpoint. ${identify(file) ?? ''}`.trim());
  }
  if (file.length < bodyAt) throw new FormatError('the checkpoint is truncated within its header.');
  const found = viewOf(file).getUint32(versionAt, true);
  if (found > version) {
    throw new FormatError(
      `the checkpoint has format version ${found}, which is newer than the ${version} that this ` +
        'tracefuse reads. Upgrade tracefuse.',
    );
  }
  if (found === 0) throw corrupt('its format version is 0');

  const declared = Number(viewOf(file).getBigUint64(lengthAt, true));
  const left = source.size - bodyAt;
  if (declared > left) {
    throw new FormatError(
      `the checkpoint is truncated: its body should have ${declared} bytes, but has ${left}.`,
    );
  }
  if (declared > maxFileBytes) throw corrupt('its body is longer than any can be');
  const body = await source.read(bodyAt, declared);
  const checksum = await checksumOf(body);
  if (checksum.some((byte, index) => byte !== file[checksumAt + index])) {
    throw corrupt('it does not match its checksum');
  }
  try {
    const content: unknown = new Unpackr({ useRecords: false, structuredClone: false }).unpack(
      body,
    );
    return { content, end: bodyAt + declared };
  } catch (error) {
    throw corrupt(messageOf(error).slice(0, 80));
  }
}

export function corrupt(cause: string): FormatError {
  return new FormatError(`the checkpoint is corrupt: ${cause}.`);
}

/** Passes pieces on, and then their checksum. */
export async function* withChecksum(pieces: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const digests: Uint8Array[] = [];
  for await (const piece of pieces) {
    const digest = sha256(piece);
    yield piece;
    digests.push(await digest);
  }
  yield sha256(concatBytes(digests));
}

/** Throws unless the file ends with pieces of these lengths from `start` on, and their checksum. */
export async function checkPieces(
  file: OpenFile,
  start: number,
  lengths: readonly number[],
): Promise<void> {
  const size = lengths.reduce(
    (sum, length) => sum + length,
    start + (lengths.length && checksumBytes),
  );
  if (size > file.size) {
    throw new FormatError(
      `the checkpoint is truncated: it should have ${size} bytes, but has ${file.size}.`,
    );
  }
  if (size < file.size) throw corrupt('it is longer than its header says');
  if (lengths.length === 0) return;
  const digests: Uint8Array[] = [];
  for (const length of lengths) {
    digests.push(await sha256(await file.read(start, length)));
    start += length;
  }
  const [found, wanted] = [
    await sha256(concatBytes(digests)),
    await file.read(start, checksumBytes),
  ];
  if (found.join() !== wanted.join()) throw corrupt('it does not match its checksum');
}

/** SHA-256 of the SHA-256s of the body's pieces. */
async function checksumOf(body: Uint8Array): Promise<Uint8Array> {
  const digests: Uint8Array[] = [];
  for (let start = 0; start < body.length; start += pieceBytes) {
    digests.push(await sha256(body.subarray(start, start + pieceBytes)));
  }
  return sha256(concatBytes(digests));
}
