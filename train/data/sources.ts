import { Tensor, treeMap } from '../../tracer/index.ts';
import { checkCount } from '../checks.ts';
import { countRows } from './rows.ts';

/** Examples that are fetched by number, such as files in a folder. */
export interface Dataset<Example> {
  readonly length: number;
  get(index: number): Example | Promise<Example>;
}

/** Examples that come one after another. A function gives a fresh stream for each epoch. */
export type Stream<Example> =
  | AsyncIterable<Example>
  | Generator<Example>
  | ((epoch: number) => Iterable<Example> | AsyncIterable<Example>);

/** Data whose batches pass through a function as they are loaded. `mapData` makes it. */
export class MappedData<Batch> {
  /** Only for the types, which would otherwise take anything for one of these. */
  declare protected readonly batch: Batch;
  /** @internal */
  readonly data: unknown;
  /** @internal */
  readonly transform: (batch: never) => Batch;

  /** @internal */
  constructor(data: unknown, transform: (batch: never) => Batch) {
    const inner = data instanceof MappedData ? (data as MappedData<never>) : undefined;
    this.data = inner ? inner.data : data;
    this.transform = inner ? (batch) => transform(inner.transform(batch)) : transform;
  }
}

type Stacked<Example> = Example extends Tensor | number | boolean | ArrayBufferView
  ? Tensor
  : Example extends string
    ? string[]
    : { -readonly [Key in keyof Example]: Stacked<Example[Key]> };

/** The batches that a `DataLoader` makes of some data. */
export type BatchOf<Data> =
  Data extends MappedData<infer Batch>
    ? Batch
    : Data extends Tensor
      ? Tensor
      : Data extends Dataset<infer Example>
        ? Stacked<Example>
        : Data extends Stream<infer Example>
          ? Stacked<Example>
          : Data;

/** The examples that `collate` and `sortBy` are given. */
export type ExampleOf<Data> =
  Data extends MappedData<unknown>
    ? never
    : Data extends Tensor
      ? Tensor
      : Data extends readonly (infer Example)[] | Dataset<infer Example> | Stream<infer Example>
        ? Example
        : Data;

export function isDataset(data: unknown): data is Dataset<unknown> {
  const candidate = data as Partial<Dataset<unknown>> | null | undefined;
  return typeof candidate?.get === 'function' && candidate.length !== undefined;
}

export function isStream(data: unknown): data is Stream<unknown> {
  if (typeof data === 'function') return true;
  if (typeof data !== 'object' || data === null) return false;
  if (Array.isArray(data) || ArrayBuffer.isView(data) || isDataset(data)) return false;
  if (data instanceof Map || data instanceof Tensor) return false;
  return Symbol.asyncIterator in data || Symbol.iterator in data;
}

/** The number of examples in a data set, or in a tree of tensors. */
export function lengthOf(caller: string, data: unknown): number {
  if (!isDataset(data)) return countRows(caller, data);
  checkCount(caller, "the data set's length", data.length, 0);
  return data.length;
}

export function fetchAll(
  data: Dataset<unknown>,
  indices: Int32Array,
): unknown[] | Promise<unknown[]> {
  const examples = Array.from(indices, (index) => data.get(index));
  return examples.some((example) => example instanceof Promise) ? Promise.all(examples) : examples;
}

/** Stays synchronous where it can, so that a plain `for` works. */
export function whenReady<From, To>(
  value: From | Promise<From>,
  f: (value: From) => To,
): To | Promise<To> {
  return value instanceof Promise ? value.then(f) : f(value);
}

/** The same data, to be taken example by example. An array is then a list of them. */
export function byExample(data: unknown): unknown {
  if (data instanceof MappedData) return new MappedData(byExample(data.data), data.transform);
  if (isStream(data) || isDataset(data)) return data;
  if (Array.isArray(data))
    return { length: data.length, get: (index: number): unknown => data[index] };
  const get = (index: number): unknown => treeMap((leaf) => leaf.slice(index), data);
  return { length: countRows('DataLoader', data), get };
}
