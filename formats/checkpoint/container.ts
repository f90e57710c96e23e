import { pack, Unpackr } from 'msgpackr';
import { concatBytes, identify, startsWith, viewOf } from '../io/bytes.ts';
import { FormatError, messageOf } from '../io/errors.ts';
import { maxFileBytes } from '../io/files.ts';

/**
 * A checkpoint is a signature, the format's version (u32), the body's length (u64), the body's
 * checksum and a MessagePack body. Numbers are little-endian.
 */
const signature = 'TFCKPT\r\n';
const versionAt = 8;
const lengthAt = 12;
const checksumAt = 20;
const bodyAt = 52;

const version = 1;

// Web Crypto hashes less than 2 GiB in one call.
const pieceBytes = 2 ** 26;

export async function seal(content: unknown): Promise<Uint8Array> {
  // The packer writes into a buffer that it reuses, so the body is copied before any await.
  const file = concatBytes([new Uint8Array(bodyAt), pack(content)]);
  if (file.length > maxFileBytes) throw tooLarge();
  file.set(new TextEncoder().encode(signature));
  viewOf(file).setUint32(versionAt, version, true);
  viewOf(file).setBigUint64(lengthAt, BigInt(file.length - bodyAt), true);
  file.set(await checksumOf(file.subarray(bodyAt)), checksumAt);
  return file;
}

export function tooLarge(): RangeError {
  return new RangeError('saveCheckpoint: a checkpoint holds at most 4 GiB. Save its parts apart.');
}

export async function unseal(file: Uint8Array): Promise<unknown> {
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

  const body = file.subarray(bodyAt);
  const declared = viewOf(file).getBigUint64(lengthAt, true);
  if (declared > body.length) {
    throw new FormatError(
      `the checkpoint is truncated: its body should have ${declared} bytes, but has ${body.length}.`,
    );
  }
  if (declared < body.length) throw corrupt('it is longer than its header says');
  const checksum = await checksumOf(body);
  if (checksum.some((byte, index) => byte !== file[checksumAt + index])) {
    throw corrupt('it does not match its checksum');
  }
  try {
    return new Unpackr({ useRecords: false, structuredClone: false }).unpack(body);
  } catch (error) {
    throw corrupt(messageOf(error).slice(0, 80));
  }
}

export function corrupt(cause: string): FormatError {
  return new FormatError(`the checkpoint is corrupt: ${cause}.`);
}

/** SHA-256 of the SHA-256s of the body's pieces. */
async function checksumOf(body: Uint8Array): Promise<Uint8Array> {
  const digests: Uint8Array[] = [];
  for (let start = 0; start < body.length; start += pieceBytes) {
    digests.push(await sha256(body.slice(start, start + pieceBytes)));
  }
  return sha256(concatBytes(digests));
}

async function sha256(bytes: Uint8Array): Promise<Uint8Array> {
  return new Uint8Array(await crypto.subtle.digest('SHA-256', bytes as Uint8Array<ArrayBuffer>));
}
