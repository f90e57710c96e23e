export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Whether the bytes start with a signature, given as one character a byte. */
export function startsWith(bytes: Uint8Array, signature: string): boolean {
  return [...signature].every((character, index) => bytes[index] === character.charCodeAt(0));
}

export function concatBytes(parts: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((length, part) => length + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

const signatures = [
  ['\x93NUMPY', 'a .npy file, which readNpy reads'],
  ['PK\x03\x04', 'a zip archive, such as .npz (which readNpz reads), .pt or .xlsx'],
  ['\x1f\x8b', 'gzipped'],
  ['\xd0\xcf\x11\xe0', 'an .xls workbook'],
  ['\x89HDF', 'an HDF5 file'],
  ['version https://git-lfs', 'a Git LFS pointer; run `git lfs pull`'],
];

const webPage = /^(\ufeff|\s)*<(!doctype|html|head|body|\?xml)/i;

/** A sentence on what a file is, for when it is not what was asked for. */
export function identify(bytes: Uint8Array): string | undefined {
  if (bytes.length === 0) return 'It is empty.';
  if (webPage.test(new TextDecoder().decode(bytes.slice(0, 256)))) {
    return 'It is a web page, perhaps from a failed download.';
  }
  const match = signatures.find(([signature]) => startsWith(bytes, signature));
  return match && `It is ${match[1]}.`;
}
