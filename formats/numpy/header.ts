import type { DType } from '../../ir/dtypes.ts';
import { DTypeError } from '../../ir/errors.ts';
import type { Shape } from '../../ir/types.ts';
import { concatBytes, identify, startsWith, viewOf } from '../io/bytes.ts';
import { type EncodingName, encodings, type Layout } from '../io/elements.ts';
import { FormatError, quote } from '../io/errors.ts';

export interface NpyHeader extends Layout {
  readonly fortranOrder: boolean;
  readonly dataOffset: number;
}

const magic = '\x93NUMPY';

/** Only structured arrays, which are refused, outgrow the first version's header. */
const maxHeaderBytes = 0xffff;

const typeCodes = {
  bool: 'b1',
  u8: 'u1',
  i8: 'i1',
  u16: 'u2',
  i16: 'i2',
  u32: 'u4',
  i32: 'i4',
  u64: 'u8',
  i64: 'i8',
  f16: 'f2',
  f32: 'f4',
  f64: 'f8',
} as const satisfies Partial<Record<EncodingName, string>>;

const unsupportedKinds: Partial<Record<string, string>> = {
  O: 'pickled Python objects',
  c: 'complex numbers',
  U: 'text',
  S: 'text',
  M: 'dates',
  m: 'durations',
};

function unsupported(what: string): FormatError {
  return new FormatError(
    `it holds ${what}, and a tensor holds real numbers or booleans. ` +
      'Convert the array, as with .astype("float32"), and save it again.',
  );
}

function parseType(descriptor: string): Pick<Layout, 'encoding' | 'bigEndian'> {
  const code = descriptor.replace(/^[<>|=]/, '').replace(/^\?$/, typeCodes.bool);
  const match = Object.entries(typeCodes).find(([, known]) => known === code);
  if (!match) throw unsupported(unsupportedKinds[code[0]] ?? `dtype ${quote(descriptor)}`);
  return { encoding: match[0] as EncodingName, bigEndian: descriptor.startsWith('>') };
}

/** The header is a Python dictionary. Its three fields are matched; nothing is evaluated. */
function parseDictionary(text: string): Omit<NpyHeader, 'dataOffset'> {
  if (/['"]descr['"]\s*:\s*\[/.test(text)) throw unsupported('records with named fields');
  const descriptor = /['"]descr['"]\s*:\s*['"]([^'"]+)['"]/.exec(text)?.[1];
  const order = /['"]fortran_order['"]\s*:\s*(True|False)\b/.exec(text)?.[1];
  const tuple = /['"]shape['"]\s*:\s*\(([^)]*)\)/.exec(text)?.[1];
  const lengths = tuple?.split(',').map((length) => length.trim());
  if (lengths?.at(-1) === '') lengths.pop();
  // Python 2 wrote long integers as 3L.
  if (!descriptor || !order || !lengths?.every((length) => /^\d+L?$/.test(length))) {
    throw new FormatError(`its header is corrupt: ${quote(text.trim())}.`);
  }
  const shape = lengths.map((length) => parseInt(length, 10));
  return { ...parseType(descriptor), shape, fortranOrder: order === 'True' };
}

export function parseHeader(bytes: Uint8Array): NpyHeader {
  if (!startsWith(bytes, magic)) {
    throw new FormatError(`not a .npy file. ${identify(bytes) ?? "It lacks NumPy's signature."}`);
  }
  const truncated = 'the file is truncated: it ends inside its header.';
  if (bytes.length < 12) throw new FormatError(truncated);
  const [major, minor] = bytes.subarray(6);
  if (major < 1 || major > 3 || minor !== 0) {
    throw new FormatError(
      `it has .npy format version ${major}.${minor}; 1.0, 2.0 and 3.0 are read.`,
    );
  }
  const start = major === 1 ? 10 : 12;
  const length = major === 1 ? viewOf(bytes).getUint16(8, true) : viewOf(bytes).getUint32(8, true);
  if (start + length > bytes.length) throw new FormatError(truncated);
  const text = bytes.subarray(start, start + Math.min(length, maxHeaderBytes));
  return { ...parseDictionary(new TextDecoder().decode(text)), dataOffset: start + length };
}

export function formatHeader(dtype: DType, shape: Shape): Uint8Array {
  if (dtype === 'bf16')
    throw new DTypeError("NumPy has no bf16. Use .cast('f32'), or writeSafetensors.");
  const descriptor = (encodings[dtype].bytes === 1 ? '|' : '<') + typeCodes[dtype];
  const tuple = shape.length === 1 ? `(${shape[0]},)` : `(${shape.join(', ')})`;
  const dictionary = `{'descr': '${descriptor}', 'fortran_order': False, 'shape': ${tuple}, }`;
  const prefix = Uint8Array.from(`${magic}\x01\0\0\0`, (character) => character.charCodeAt(0));
  // The format asks that the data start at a multiple of 64 bytes.
  const length = Math.ceil((prefix.length + dictionary.length + 1) / 64) * 64 - prefix.length;
  viewOf(prefix).setUint16(8, length, true);
  return concatBytes([prefix, new TextEncoder().encode(`${dictionary.padEnd(length - 1)}\n`)]);
}
