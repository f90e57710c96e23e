import { Tensor } from '../tracer/index.ts';
import { concatBytes, identify, viewOf } from './io/bytes.ts';
import {
  decodeElements,
  encodeElements,
  encodings,
  formatLayout,
  storedBytes,
  toTensor,
  type EncodingName,
  type Layout,
} from './io/elements.ts';
import { FormatError, naming, quote } from './io/errors.ts';
import { isPath, parseFile, writeAtomically, type PathOrBytes } from './io/files.ts';

interface Entry extends Layout {
  readonly name: string;
  readonly start: number;
  readonly end: number;
}

/** The format's own limit. */
const maxHeaderBytes = 100_000_000;
const lengthBytes = 8;
const metadataKey = '__metadata__';

const dtypeNames = Object.keys(encodings).map((name) => name.toUpperCase());

function isCounts(value: unknown): value is number[] {
  return Array.isArray(value) && value.every((count) => Number.isSafeInteger(count) && count >= 0);
}

function splitFile(bytes: Uint8Array): { header: object; data: Uint8Array } {
  if (bytes[lengthBytes] !== '{'.charCodeAt(0)) {
    throw new FormatError(`not a safetensors file. ${identify(bytes) ?? 'It has no JSON header.'}`);
  }
  const length = Number(viewOf(bytes).getBigUint64(0, true));
  if (length > maxHeaderBytes) {
    throw new FormatError(`its header claims ${length} bytes, over the format's limit of 100 MB.`);
  }
  const end = lengthBytes + length;
  if (end > bytes.length)
    throw new FormatError('the file is truncated: it ends inside its header.');
  return { header: parseHeader(bytes.subarray(lengthBytes, end)), data: bytes.subarray(end) };
}

function parseHeader(bytes: Uint8Array): object {
  let text: string;
  let header: object;
  try {
    text = new TextDecoder('utf-8', { fatal: true }).decode(bytes);
    header = JSON.parse(text) as object;
  } catch (cause) {
    throw new FormatError('its header is corrupt: it is not valid JSON.', { cause });
  }
  // The format forbids a name used twice, of which JSON.parse would keep the last.
  if (countKeys(text) !== Object.keys(header).length) {
    throw new FormatError('its header is corrupt: it uses one name twice.');
  }
  return header;
}

/** The keys of the outermost object in valid JSON. */
function countKeys(json: string): number {
  let [depth, count, isInString] = [0, 0, false];
  for (let at = 0; at < json.length; at++) {
    const character = json[at];
    if (character === '\\') at++;
    else if (character === '"') isInString = !isInString;
    else if (isInString) continue;
    else if (character === '{') depth++;
    else if (character === '}') depth--;
    else if (character === ':' && depth === 1) count++;
  }
  return count;
}

function parseEntry(name: string, fields: Record<string, unknown> | null): Entry {
  const { dtype, shape, data_offsets: offsets } = fields ?? {};
  if (typeof dtype !== 'string' || !isCounts(shape) || !isCounts(offsets) || offsets.length !== 2) {
    throw new FormatError(
      'its header entry is corrupt: it needs a dtype, a shape and two offsets.',
    );
  }
  if (!dtypeNames.includes(dtype)) {
    throw new FormatError(`dtype ${quote(dtype)} is not one of ${dtypeNames.join(', ')}.`);
  }
  const [start, end] = offsets;
  const entry = { name, encoding: dtype.toLowerCase() as EncodingName, shape, start, end };
  if (end - start !== storedBytes(entry)) {
    throw new FormatError(
      `its header entry is corrupt: ${formatLayout(entry)} is ${storedBytes(entry)} bytes, ` +
        `but its offsets span ${end - start}.`,
    );
  }
  return entry;
}

/** The format requires that the tensors fill the data exactly, with no gap or overlap. */
function checkCoverage(entries: readonly Entry[], dataBytes: number): void {
  let covered = 0;
  for (const { name, start, end } of entries.toSorted(
    (a, b) => a.start - b.start || a.end - b.end,
  )) {
    if (start !== covered) {
      const fault = start < covered ? 'overlaps another tensor' : 'follows a gap';
      throw new FormatError(`the file is corrupt: ${quote(name)} ${fault}.`);
    }
    covered = end;
  }
  if (covered !== dataBytes) {
    throw new FormatError(
      `the file is ${covered > dataBytes ? 'truncated' : 'corrupt'}: the header declares ` +
        `${covered} bytes of data, but there are ${dataBytes}.`,
    );
  }
}

/** Reads a safetensors file, as tensors by name. bf16 widens to f32, and i64 narrows to i32. */
export function readSafetensors(source: PathOrBytes): Promise<Record<string, Tensor>> {
  return parseFile(source, (bytes) => {
    const { header, data } = splitFile(bytes);
    const entries = Object.entries(header)
      .filter(([name]) => name !== metadataKey)
      .map(([name, fields]) => naming(quote(name), () => parseEntry(name, fields)));
    checkCoverage(entries, data.length);
    const decode = (entry: Entry): Tensor =>
      toTensor(entry, decodeElements(entry, data.subarray(entry.start, entry.end)));
    return Object.fromEntries(
      entries.map((entry) => [entry.name, naming(quote(entry.name), () => decode(entry))]),
    );
  });
}

/** Tensors by name, such as `stateDict(model)` gives. */
export type NamedTensors = Readonly<Record<string, Tensor>> | ReadonlyMap<string, Tensor>;

export interface SafetensorsOptions {
  /** Text to keep in the header, such as `{ format: 'pt' }`. */
  readonly metadata?: Readonly<Record<string, string>>;
}

function listTensors(tensors: unknown): [string, Tensor][] {
  const usage = 'Call writeSafetensors(path, tensorsByName); for a model, pass stateDict(model).';
  if (typeof tensors !== 'object' || !tensors || tensors instanceof Tensor) {
    throw new TypeError(usage);
  }
  const entries = tensors instanceof Map ? [...tensors] : Object.entries(tensors);
  for (const [name, value] of entries) {
    if (!(value instanceof Tensor)) throw new TypeError(`"${name}" is not a tensor. ${usage}`);
    if (name === metadataKey) throw new TypeError(`Safetensors reserves the name ${metadataKey}.`);
  }
  return entries;
}

async function encode(
  tensors: unknown,
  { metadata }: SafetensorsOptions = {},
): Promise<Uint8Array> {
  if (Object.values(metadata ?? {}).some((value) => typeof value !== 'string')) {
    throw new TypeError('Safetensors metadata holds only strings. Convert its values.');
  }
  // With the widest elements first, every tensor is aligned for readers that map the file.
  const sorted = listTensors(tensors).sort(
    ([, a], [, b]) => encodings[b.dtype].bytes - encodings[a.dtype].bytes,
  );
  const parts = await Promise.all(sorted.map(([, value]) => encodeElements(value)));
  const header = new Map<string, unknown>([[metadataKey, metadata]]);
  let offset = 0;
  for (const [index, [name, { dtype, shape }]] of sorted.entries()) {
    const end = offset + parts[index].length;
    header.set(name, { dtype: dtype.toUpperCase(), shape, data_offsets: [offset, end] });
    offset = end;
  }
  const json = new TextEncoder().encode(JSON.stringify(Object.fromEntries(header)));
  const padding = new TextEncoder().encode(' '.repeat((8 - (json.length % 8)) % 8));
  const length = new Uint8Array(lengthBytes);
  viewOf(length).setBigUint64(0, BigInt(json.length + padding.length), true);
  return concatBytes([length, json, padding, ...parts]);
}

/** Encodes tensors as a safetensors file. Given a path, it also writes the file, atomically. */
export function writeSafetensors(
  path: string | URL,
  tensors: NamedTensors,
  options?: SafetensorsOptions,
): Promise<Uint8Array>;
export function writeSafetensors(
  tensors: NamedTensors,
  path: string | URL,
  options?: SafetensorsOptions,
): Promise<Uint8Array>;
export function writeSafetensors(
  tensors: NamedTensors,
  options?: SafetensorsOptions,
): Promise<Uint8Array>;
export async function writeSafetensors(...args: unknown[]): Promise<Uint8Array> {
  const path = args.find(isPath);
  const [tensors, options] = args.filter((argument) => !isPath(argument));
  const bytes = await encode(tensors, options as SafetensorsOptions | undefined);
  if (path !== undefined) await writeAtomically(path, bytes);
  return bytes;
}
