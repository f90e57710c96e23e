import { Tensor } from '../../tracer/index.ts';
import { DataLoader } from '../data/loader.ts';
import { MappedData } from '../data/sources.ts';

/** Batches for one epoch: a `DataLoader`, any iterable of batches, or a function that makes one. */
export type Batches =
  | Iterable<unknown>
  | AsyncIterable<unknown>
  | ((epoch: number) => Iterable<unknown> | AsyncIterable<unknown>);

export function checkBatches(usage: string, data: unknown): void {
  if (typeof data === 'function') return;
  const isObject = typeof data === 'object' && data !== null && !(data instanceof Tensor);
  if (isObject && (Symbol.iterator in data || Symbol.asyncIterator in data)) return;
  const advice =
    data instanceof MappedData || data instanceof Tensor
      ? 'Wrap it in `new DataLoader(data, { batchSize })`.'
      : `The order of arguments is \`${usage}\`.`;
  throw new TypeError(`The data must be a DataLoader, or another iterable of batches. ${advice}`);
}

export function batchesOf(
  data: Batches,
  epoch: number,
): Iterable<unknown> | AsyncIterable<unknown> {
  return typeof data === 'function' ? data(epoch) : data;
}

export function countBatches(data: Batches): number | undefined {
  const length = data instanceof DataLoader || Array.isArray(data) ? data.length : NaN;
  return Number.isNaN(length) ? undefined : length;
}

export function noBatches(what: string): Error {
  return new Error(
    `${what} gave no batches. A generator runs only once, so pass a function that makes one. ` +
      'With `partial: false`, the data must fill at least one batch.',
  );
}
