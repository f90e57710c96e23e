import { Tensor } from '../../tracer/index.ts';
import { checkCount } from '../checks.ts';
import { collate, countRows, takeRows } from './rows.ts';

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

/** Data in which any rows can be read. */
export interface Table {
  readonly length: number;
  /** A batch, or a promise of one. */
  read(indices: Int32Array): unknown;
}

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

export function tableOf(caller: string, data: unknown): Table {
  if (!isDataset(data)) {
    return { length: countRows(caller, data), read: (indices) => takeRows(data, indices) };
  }
  checkCount(caller, "the data set's length", data.length, 0);
  return {
    length: data.length,
    read(indices) {
      const examples = Array.from(indices, (index) => data.get(index));
      const isPending = examples.some((example) => example instanceof Promise);
      return isPending ? Promise.all(examples).then(collate) : collate(examples);
    },
  };
}
