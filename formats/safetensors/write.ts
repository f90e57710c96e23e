import { Tensor } from '../../tracer/index.ts';
import { isTensor } from '../../tracer/internal.ts';
import { concatBytes, viewOf } from '../io/bytes.ts';
import { contentOf, encodings, fileBytes } from '../io/elements.ts';
import { isPath } from '../io/files.ts';
import { deliver, type Content } from '../io/output.ts';
import { lengthBytes, metadataKey } from './file.ts';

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
    if (!isTensor(value)) throw new TypeError(`"${name}" is not a tensor. ${usage}`);
    if (name === metadataKey) throw new TypeError(`Safetensors reserves the name ${metadataKey}.`);
  }
  return entries;
}

function encode(tensors: unknown, { metadata }: SafetensorsOptions = {}): Content {
  if (Object.values(metadata ?? {}).some((value) => typeof value !== 'string')) {
    throw new TypeError('Safetensors metadata holds only strings. Convert its values.');
  }
  // With the widest elements first, every tensor is aligned for readers that map the file.
  const sorted = listTensors(tensors).sort(
    ([, a], [, b]) => encodings[b.dtype].bytes - encodings[a.dtype].bytes,
  );
  const header = new Map<string, unknown>([[metadataKey, metadata]]);
  let offset = 0;
  for (const [name, { dtype, shape }] of sorted) {
    const end = offset + fileBytes({ dtype, shape });
    header.set(name, { dtype: dtype.toUpperCase(), shape, data_offsets: [offset, end] });
    offset = end;
  }
  const json = new TextEncoder().encode(JSON.stringify(Object.fromEntries(header)));
  const padding = new TextEncoder().encode(' '.repeat((8 - (json.length % 8)) % 8));
  const length = new Uint8Array(lengthBytes);
  viewOf(length).setBigUint64(0, BigInt(json.length + padding.length), true);
  return contentOf(
    concatBytes([length, json, padding]),
    sorted.map(([, value]) => value),
  );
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
  return deliver(
    'writeSafetensors',
    encode(tensors, options as SafetensorsOptions | undefined),
    path,
  );
}
