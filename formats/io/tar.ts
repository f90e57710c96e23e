import { FormatError } from './errors.ts';

const blockBytes = 512;

function textField(header: Uint8Array, offset: number, length: number): string {
  return new TextDecoder().decode(header.subarray(offset, offset + length)).split('\0')[0];
}

/** The entries of a tar archive, by the last part of their paths. */
export function untar(archive: Uint8Array): Map<string, Uint8Array> {
  const files = new Map<string, Uint8Array>();
  for (let at = 0; at < archive.length && archive[at] !== 0;) {
    const header = archive.subarray(at, at + blockBytes);
    const size = parseInt(textField(header, 124, 12), 8);
    at += blockBytes;
    if (!(size >= 0 && at + size <= archive.length)) {
      throw new FormatError('the tar archive is truncated or corrupt.');
    }
    files.set(textField(header, 0, 100).replace(/.*\//, ''), archive.subarray(at, at + size));
    at += Math.ceil(size / blockBytes) * blockBytes;
  }
  return files;
}
