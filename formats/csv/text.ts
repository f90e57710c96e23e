import { identify, startsWith } from '../io/bytes.ts';
import { FormatError } from '../io/errors.ts';

/** Just under the longest string that V8 makes. */
const maxTextBytes = 500 * 2 ** 20;

function markedEncoding(bytes: Uint8Array): string | undefined {
  if (startsWith(bytes, '\xff\xfe\0\0') || startsWith(bytes, '\0\0\xfe\xff')) {
    throw new FormatError('it is in UTF-32. Save it as UTF-8.');
  }
  if (startsWith(bytes, '\xff\xfe')) return 'utf-16le';
  if (startsWith(bytes, '\xfe\xff')) return 'utf-16be';
  if (startsWith(bytes, '\xef\xbb\xbf')) return 'utf-8';
  return undefined;
}

/** In UTF-16, one byte of every digit is zero. */
function unmarkedUtf16(bytes: Uint8Array): string | undefined {
  const sample = bytes.subarray(0, 4096);
  const mostlyZero = (parity: number): boolean =>
    sample.filter((byte, index) => byte === 0 && index % 2 === parity).length > sample.length / 4;
  if (mostlyZero(1)) return 'utf-16le';
  return mostlyZero(0) ? 'utf-16be' : undefined;
}

function tryDecoding(bytes: Uint8Array, encoding: string): string | undefined {
  const decoder = new TextDecoder(encoding, { fatal: true });
  try {
    // Streaming avoids a shortcut of Node's that reads windows-1252 as Latin-1.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return undefined;
  }
}

/** Code pages agree on numbers, so a wrong guess here can only misspell a column's name. */
function decodeLegacy(bytes: Uint8Array): string {
  const text = tryDecoding(bytes, 'windows-1252') ?? '';
  // Western words have an accent here and there; other scripts give whole runs of them.
  const foreign = /\P{ASCII}{3}/u.exec(text);
  if (foreign) {
    const row = text.slice(0, foreign.index).split('\n').length;
    throw new FormatError(
      `row ${row} is not in UTF-8, UTF-16 or a Western code page. ` +
        "Name its encoding, as in { encoding: 'windows-1251' } or { encoding: 'shift_jis' }.",
    );
  }
  return text;
}

export function decodeText(bytes: Uint8Array, encoding?: string): string {
  const otherFormat = identify(bytes);
  if (otherFormat) throw new FormatError(`not a CSV file. ${otherFormat}`);
  if (bytes.length > maxTextBytes) {
    throw new FormatError('it is over the limit of 500 MiB for CSV. Split it, or save it as .npy.');
  }
  const known = markedEncoding(bytes) ?? encoding ?? unmarkedUtf16(bytes);
  const text = known
    ? tryDecoding(bytes, known)
    : (tryDecoding(bytes, 'utf-8') ?? decodeLegacy(bytes));
  if (text === undefined) throw new FormatError(`it is truncated, or not valid ${known}.`);
  if (text.includes('\0')) throw new FormatError('not a CSV file. It holds binary data.');
  // DOS programs end a file with Ctrl-Z, and joining files leaves byte-order marks inside.
  return text.replaceAll('\x1a', '').replaceAll('\ufeff', '');
}
