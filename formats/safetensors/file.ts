import { Tensor } from '../../tracer/index.ts';
import { identify, viewOf } from '../io/bytes.ts';
import {
  type EncodingName,
  encodings,
  formatLayout,
  type Layout,
  type ReadOptions,
  readTensor,
  storedBytes,
  withTensor,
} from '../io/elements.ts';
import { FormatError, naming, quote } from '../io/errors.ts';
import type { OpenFile } from '../io/open-file.ts';

interface Entry extends Layout {
  readonly name: string;
  readonly start: number;
  readonly end: number;
}

/** The format's own limit. */
const maxHeaderBytes = 100_000_000;
export const lengthBytes = 8;
export const metadataKey = '__metadata__';

const dtypeNames = Object.keys(encodings).map((name) => name.toUpperCase());

function isCounts(value: unknown): value is number[] {
  return Array.isArray(value) && value.every((count) => Number.isSafeInteger(count) && count >= 0);
}

async function readHeader(file: OpenFile): Promise<{ header: object; dataAt: number }> {
  const bytes = await file.read(0, 256);
  if (bytes[lengthBytes] !== '{'.charCodeAt(0)) {
    throw new FormatError(`not a safetensors file. ${identify(bytes) ?? 'It has no JSON header.'}`);
  }
  const length = Number(viewOf(bytes).getBigUint64(0, true));
  if (length > maxHeaderBytes) {
    throw new FormatError(`its header claims ${length} bytes, over the format's limit of 100 MB.`);
  }
  const end = lengthBytes + length;
  if (end > file.size) throw new FormatError('the file is truncated: it ends inside its header.');
  return { header: parseHeader(await file.read(lengthBytes, length)), dataAt: end };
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

export interface ReadSafetensorsOptions extends ReadOptions {
  /**
   * Takes each tensor as it is read, and gives what to keep in its place, if anything. So a file can
   * be converted or moved to a device without ever being held whole.
   */
  readonly map?: (tensor: Tensor, name: string) => Tensor | void | Promise<Tensor | void>;
}

export async function readTensors(
  file: OpenFile,
  { keepDtype, map }: ReadSafetensorsOptions,
): Promise<Map<string, Tensor>> {
  const { header, dataAt } = await readHeader(file);
  const entries = Object.entries(header)
    .filter(([name]) => name !== metadataKey)
    .map(([name, fields]) => naming(quote(name), () => parseEntry(name, fields)));
  checkCoverage(entries, file.size - dataAt);
  const tensors = new Map<string, Tensor>();
  for (const entry of entries) {
    const [layout, offset] = [{ ...entry, keepDtype }, dataAt + entry.start];
    const kept = await naming(quote(entry.name), () =>
      map
        ? withTensor(file, layout, offset, (tensor) => map(tensor, entry.name))
        : readTensor(file, layout, offset),
    );
    if (kept) tensors.set(entry.name, kept);
  }
  return tensors;
}
