import { Tensor } from '../../tracer/index.ts';
import { corrupt } from './container.ts';

/**
 * Values as MessagePack holds them. Null, booleans, numbers and strings are themselves. All else is
 * an array that starts with a tag, so the format rests on no extension of one library.
 */
type Packed = null | boolean | number | string | readonly [tag: string, ...rest: unknown[]];

const typedArrays = {
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
};

const maxDepth = 100;

/** The value, with each tensor as its place in a list. A tied tensor is listed once. */
export function packValue(root: ReadonlyMap<string, unknown>): [value: unknown, tensors: Tensor[]] {
  const numbers = new Map<Tensor, number>();

  function visit(value: unknown, path: string, depth: number): Packed {
    const inner = (child: unknown, key: unknown): Packed =>
      visit(child, depth <= 1 ? String(key) : `${path}.${String(key)}`, depth + 1);
    const pairs = (entries: Iterable<[unknown, unknown]>): Packed[] =>
      [...entries].flatMap(([key, child]) => [inner(key, key), inner(child, key)]);

    if (depth > maxDepth)
      throw unsaveable(path.slice(0, 60), `a cycle, or nested over ${maxDepth} deep`);
    if (value === undefined) return ['undefined'];
    if (typeof value === 'bigint') return ['bigint', String(value)];
    if (typeof value === 'function' || typeof value === 'symbol') {
      throw unsaveable(path, `a ${typeof value}`);
    }
    if (typeof value !== 'object' || value === null) return value as Packed;
    if (value instanceof Tensor) {
      if (!numbers.has(value)) numbers.set(value, numbers.size);
      return ['tensor', numbers.get(value)];
    }
    if (Array.isArray(value)) return ['array', ...Array.from(value, inner)];
    if (value instanceof Map) return ['map', ...pairs(value)];
    if (value instanceof Set) return ['set', ...Array.from(value, inner)];
    if (value instanceof Date) return ['date', value.getTime()];
    if (isPlainObject(value)) return ['object', ...pairs(Object.entries(value))];
    const [kind] = Object.entries(typedArrays).find(([, type]) => value instanceof type) ?? [];
    if (!kind) throw unsaveable(path, `an instance of ${value.constructor.name}`);
    const { buffer, byteOffset, byteLength } = value as ArrayBufferView;
    return ['typed', kind, new Uint8Array(buffer, byteOffset, byteLength).slice()];
  }

  return [visit(root, '', 0), [...numbers.keys()]];
}

export function unpackValue(value: unknown, tensors: readonly Tensor[]): unknown {
  function visit(packed: unknown, depth: number): unknown {
    if (packed === null || ['boolean', 'number', 'string'].includes(typeof packed)) return packed;
    if (!Array.isArray(packed) || depth > maxDepth) throw corrupt('it holds a malformed value');
    const [tag, ...rest] = packed as unknown[];
    const items = (): unknown[] => rest.map((each) => visit(each, depth + 1));
    const [first, second] = rest;

    if (tag === 'undefined') return undefined;
    if (tag === 'array') return items();
    if (tag === 'set') return new Set(items());
    if (tag === 'map') return new Map(inPairs(items()));
    if (tag === 'object') return objectOf(inPairs(items()));
    if (tag === 'date' && typeof first === 'number') return new Date(first);
    if (tag === 'bigint' && typeof first === 'string' && /^-?\d+$/.test(first))
      return BigInt(first);
    if (tag === 'tensor' && typeof first === 'number' && tensors[first]) return tensors[first];
    if (tag === 'typed' && typeof first === 'string' && Object.hasOwn(typedArrays, first)) {
      const type = typedArrays[first as keyof typeof typedArrays];
      if (second instanceof Uint8Array && second.length % type.BYTES_PER_ELEMENT === 0) {
        return new type(new Uint8Array(second).buffer);
      }
    }
    throw corrupt('it holds a malformed value');
  }
  return visit(value, 0);
}

/** The tensors in a value that `unpackValue` gave. */
export function tensorsAmong(value: unknown): Tensor[] {
  if (value instanceof Tensor) return [value];
  if (typeof value !== 'object' || !value || ArrayBuffer.isView(value)) return [];
  const items = value instanceof Map || value instanceof Set ? [...value] : Object.values(value);
  return items.flatMap(tensorsAmong);
}

export function isPlainObject(value: object): boolean {
  return [null, Object.prototype].includes(Object.getPrototypeOf(value) as object | null);
}

function inPairs(items: readonly unknown[]): [unknown, unknown][] {
  if (items.length % 2 !== 0) throw corrupt('it holds a key with no value');
  return Array.from({ length: items.length / 2 }, (_, i) => [items[2 * i], items[2 * i + 1]]);
}

function objectOf(entries: readonly [unknown, unknown][]): object {
  if (entries.some(([key]) => typeof key !== 'string')) throw corrupt('it holds a malformed name');
  return Object.fromEntries(entries) as object;
}

function unsaveable(path: string, what: string): TypeError {
  return new TypeError(
    `saveCheckpoint: ${path} is ${what}, which cannot be saved. A checkpoint holds models, ` +
      'optimisers (with their place in any schedule), loaders, tensors and plain data.',
  );
}
