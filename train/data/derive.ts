import { treeLeaves } from '../../tracer/index.ts';
import { checkOptions, drawSeed } from '../../tracer/internal.ts';
import { DataLoader } from './loader.ts';
import { takeRows } from './rows.ts';
import { drawsFor, ordering } from './shuffle.ts';
import { isDataset, isStream, lengthOf, MappedData, type BatchOf } from './sources.ts';

export interface SplitOptions {
  /** The first part's share of the examples, or its size; or a list of either, for more parts. */
  readonly at: number | readonly number[];
  /** Deals the examples out at random (false). */
  readonly shuffle?: boolean;
  readonly seed?: number;
}

/**
 * Splits examples into parts of the same form as the data. The last part takes the rest.
 *
 * @example const [training, validation] = splitData([x, y], { at: 0.9, shuffle: true })
 */
export function splitData<const Data>(
  data: Data,
  at: SplitOptions | SplitOptions['at'],
  options: Omit<SplitOptions, 'at'> = {},
): Data[] {
  const given = (
    typeof at === 'number' || Array.isArray(at) ? { ...options, at } : at
  ) as SplitOptions;
  checkOptions('splitData', given, ['at', 'shuffle', 'seed']);
  const count = countExamples('splitData', data);
  const order = ordering(count, given.shuffle ? drawsFor(given.seed ?? drawSeed(), 0) : undefined);
  const edges = [0, ...cutPoints([given.at].flat(), count), count];
  return edges.slice(1).map((end, part) => subset(data, order.subarray(edges[part], end)));
}

/**
 * Passes each batch through `f` when it is loaded, as for scaling or augmentation. The result goes
 * to a `DataLoader`; given a loader, it is one.
 */
export function mapData<Data, Batch, Loaded = BatchOf<Data>>(
  f: (batch: Loaded) => Batch,
  data: DataLoader<Data, Loaded>,
): DataLoader<MappedData<Batch>>;
export function mapData<const Data, Batch>(
  f: (batch: BatchOf<Data>) => Batch,
  data: Data,
): MappedData<Batch>;
export function mapData<Data, Batch, Loaded = BatchOf<Data>>(
  data: DataLoader<Data, Loaded>,
  f: (batch: Loaded) => Batch,
): DataLoader<MappedData<Batch>>;
export function mapData<const Data, Batch>(
  data: Data,
  f: (batch: BatchOf<Data>) => Batch,
): MappedData<Batch>;
export function mapData(first: unknown, second: unknown): unknown {
  const [f, data] = typeof first === 'function' ? [first, second] : [second, first];
  if (typeof f !== 'function') throw new TypeError('mapData: call it as `mapData(f, data)`.');
  const transform = f as (batch: never) => unknown;
  return data instanceof DataLoader
    ? data.over(new MappedData(data.data, transform))
    : new MappedData(data, transform);
}

export function countExamples(caller: string, data: unknown): number {
  const source = data instanceof MappedData ? data.data : data;
  if (isStream(source)) {
    throw new TypeError(
      `${caller}: a stream or a loader cannot be divided. Give it the tensors, or a data set.`,
    );
  }
  return isList(source) ? source.length : lengthOf(caller, source);
}

export function subset<Data>(data: Data, indices: Int32Array): Data {
  if (data instanceof MappedData) {
    return new MappedData(subset(data.data, indices), data.transform) as Data;
  }
  if (isList(data)) return data.slice(0, indices.length).map((_, i) => data[indices[i]]) as Data;
  if (!isDataset(data)) return takeRows(data, indices);
  return { length: indices.length, get: (index: number) => data.get(indices[index]) } as Data;
}

/** Numbers, names, or records and lists without tensors, in an array or a typed array. */
function isList(data: unknown): data is readonly unknown[] {
  if (!Array.isArray(data)) return ArrayBuffer.isView(data);
  const isRecord = (item: unknown): boolean =>
    (item?.constructor === Object || Array.isArray(item) || ArrayBuffer.isView(item)) &&
    treeLeaves(item).length === 0;
  return data.every(
    (item) => typeof item === 'number' || typeof item === 'string' || isRecord(item),
  );
}

function cutPoints(sizes: readonly number[], count: number): number[] {
  const areShares = sizes.every((size) => size > 0 && size < 1);
  const areCounts = sizes.every((size) => Number.isInteger(size) && size >= 0);
  let total = 0;
  const cuts = sizes.map((size) => Math.round((total += size) * (areShares ? count : 1)));
  if ((areShares || areCounts) && cuts.every((cut) => cut <= count)) return cuts;
  throw new RangeError(
    `splitData: cannot split ${count} examples at ${sizes.join(', ')}. ` +
      'Give shares between 0 and 1, or whole sizes, that add up to no more than the data.',
  );
}
