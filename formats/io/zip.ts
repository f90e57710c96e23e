// Reads the directory itself because the small zip libraries do not verify checksums.
import { identify, startsWith, viewOf } from './bytes.ts';
import { FormatError, quote } from './errors.ts';
import { checkInflatedSize, inflate } from './inflate.ts';

interface Entry {
  readonly name: string;
  readonly deflated: boolean;
  readonly checksum: number;
  readonly size: number;
  readonly stored: Uint8Array;
}

const endRecord = { signature: 'PK\x05\x06', bytes: 22 };
const zip64Locator = { signature: 'PK\x06\x07', bytes: 20 };
const zip64EndRecord = { signature: 'PK\x06\x06', bytes: 56 };
const directoryHeader = { signature: 'PK\x01\x02', bytes: 46 };
const localHeader = { signature: 'PK\x03\x04', bytes: 30 };

const corrupt = (): FormatError => new FormatError('its zip directory is corrupt.');

function slice(bytes: Uint8Array, offset: number, length: number): Uint8Array {
  if (offset < 0 || offset + length > bytes.length) throw corrupt();
  return bytes.subarray(offset, offset + length);
}

function recordAt(archive: Uint8Array, offset: number, kind: typeof endRecord): DataView {
  const record = slice(archive, offset, kind.bytes);
  if (!startsWith(record, kind.signature)) throw corrupt();
  return viewOf(record);
}

function findDirectory(archive: Uint8Array): { count: number; offset: number } {
  // A comment of up to 65,535 bytes may follow the end record.
  let end = archive.length - endRecord.bytes;
  const earliest = Math.max(0, end - 0xffff);
  while (end >= earliest && !startsWith(archive.subarray(end), endRecord.signature)) end--;
  if (end < earliest) {
    throw new FormatError(
      startsWith(archive, localHeader.signature)
        ? 'the file is truncated: its zip directory is missing.'
        : `not a zip archive. ${identify(archive) ?? 'It has no zip directory.'}`,
    );
  }
  const locatorAt = end - zip64Locator.bytes;
  if (locatorAt >= 0 && startsWith(archive.subarray(locatorAt), zip64Locator.signature)) {
    const at = Number(recordAt(archive, locatorAt, zip64Locator).getBigUint64(8, true));
    const record = recordAt(archive, at, zip64EndRecord);
    return {
      count: Number(record.getBigUint64(32, true)),
      offset: Number(record.getBigUint64(48, true)),
    };
  }
  const record = recordAt(archive, end, endRecord);
  return { count: record.getUint16(10, true), offset: record.getUint32(16, true) };
}

/** Replaces each saturated 32-bit field by the next value of the zip64 extra field. */
function widen(fields: number[], extra: Uint8Array): number[] {
  if (!fields.includes(0xffffffff)) return fields;
  let at = 0;
  while (viewOf(slice(extra, at, 4)).getUint16(0, true) !== 1) {
    at += 4 + viewOf(extra).getUint16(at + 2, true);
  }
  let taken = 0;
  return fields.map((field) =>
    field === 0xffffffff
      ? Number(viewOf(slice(extra, at + 4 + 8 * taken++, 8)).getBigUint64(0, true))
      : field,
  );
}

function* entriesOf(archive: Uint8Array): Generator<Entry> {
  const { count, offset } = findDirectory(archive);
  let at = offset;
  for (let index = 0; index < count; index++) {
    const header = recordAt(archive, at, directoryHeader);
    const [flags, method, nameBytes, extraBytes, commentBytes] = [8, 10, 28, 30, 32].map((field) =>
      header.getUint16(field, true),
    );
    at += directoryHeader.bytes;
    const name = new TextDecoder().decode(slice(archive, at, nameBytes));
    const [size, storedSize, localAt] = widen(
      [24, 20, 42].map((field) => header.getUint32(field, true)),
      slice(archive, at + nameBytes, extraBytes),
    );
    at += nameBytes + extraBytes + commentBytes;
    if (flags & 1) throw new FormatError(`${quote(name)} is encrypted.`);
    if (method !== 0 && method !== 8) {
      throw new FormatError(`${quote(name)} uses compression method ${method}, not deflate.`);
    }
    const local = recordAt(archive, localAt, localHeader);
    const nameAt = localAt + localHeader.bytes;
    // No checksum covers a name, but it is stored twice.
    if (new TextDecoder().decode(slice(archive, nameAt, nameBytes)) !== name) throw corrupt();
    const dataAt = nameAt + local.getUint16(26, true) + local.getUint16(28, true);
    const stored = slice(archive, dataAt, storedSize);
    yield { name, deflated: method === 8, checksum: header.getUint32(16, true), size, stored };
  }
  if (startsWith(archive.subarray(at), directoryHeader.signature)) throw corrupt();
}

const crcTable = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  return crc;
});

function crc32(bytes: Uint8Array): number {
  let crc = -1;
  for (let index = 0; index < bytes.length; index++) {
    crc = (crc >>> 8) ^ crcTable[(crc ^ bytes[index]) & 0xff];
  }
  return ~crc >>> 0;
}

/** Each file of a zip archive, as its name and verified content. */
export async function* unzip(archive: Uint8Array): AsyncGenerator<[string, Uint8Array]> {
  const entries = [...entriesOf(archive)];
  // Entries that overlap could multiply a small archive without any compression.
  if (entries.reduce((sum, { stored }) => sum + stored.length, 0) > archive.length) throw corrupt();
  checkInflatedSize(entries.reduce((sum, { deflated, size }) => sum + (deflated ? size : 0), 0));
  for (const { name, deflated, checksum, size, stored } of entries) {
    const content = deflated ? await inflate(stored, 'deflate-raw', size + 1) : stored;
    if (content.length !== size || crc32(content) !== checksum) {
      throw new FormatError(`${quote(name)} is corrupt: it does not match its checksum.`);
    }
    yield [name, content];
  }
}
