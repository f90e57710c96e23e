import { treeLeaves, type DeviceChoice } from '../../tracer/index.ts';
import { checkOptions, describe, drawSeed, resolveDevice } from '../../tracer/internal.ts';
import { checkCount } from '../checks.ts';
import type { Resumable } from '../resumable.ts';
import {
  asyncStreamBatches,
  batchCount,
  datasetBatches,
  poolSize,
  readAhead,
  streamBatches,
  rowBatches,
} from './batches.ts';
import { Cursor, type Place } from './cursor.ts';
import { drawsFor } from './shuffle.ts';
import { padBatch } from './padding.ts';
import { collate } from './rows.ts';
import {
  byExample,
  type ExampleOf,
  isDataset,
  isStream,
  MappedData,
  lengthOf,
  type BatchOf,
} from './sources.ts';

export interface LoaderOptions<Example = never, Batch = unknown> {
  /** Examples in a batch (1). */
  readonly batchSize?: number;
  /** Takes a new order for each epoch (false). */
  readonly shuffle?: boolean;
  /** Keeps a last batch that is short (true). */
  readonly partial?: boolean;
  /** Fixes the orders. By default it is drawn from the generator that `seed(n)` sets. */
  readonly seed?: number;
  /** How many examples of a stream are held for shuffling (1024). */
  readonly shuffleBuffer?: number;
  /** In `for await`, uploads each batch here one ahead, and frees it when the next is asked for. */
  readonly device?: DeviceChoice;
  /** Makes a batch of examples, as `padBatch()` does. With it, an array is a list of examples. */
  readonly collate?: (examples: Example[]) => Batch;
  /** Batches examples with like values, such as lengths, together. With it, an array is a list of examples. */
  readonly sortBy?: (example: Example) => number;
}

export interface LoaderState {
  readonly seed: number;
  readonly epoch: number;
  readonly position: number;
  readonly examples: number | null;
  readonly batchSize: number;
  readonly shuffle: boolean;
  /** How many examples were sorted together, if any. */
  readonly sortBy?: number;
}

const optionNames = [
  'batchSize',
  'shuffle',
  'partial',
  'seed',
  'shuffleBuffer',
  'device',
  'collate',
  'sortBy',
];

/**
 * Cuts data into batches, one epoch for each `for` or `for await`. The data is a tree of tensors
 * with examples along the first axis, a `Dataset`, a `Stream`, or what `mapData` gives.
 */
export class DataLoader<const Data = unknown, Batch = BatchOf<Data>>
  implements Iterable<Batch>, AsyncIterable<Batch>, Resumable<LoaderState>
{
  readonly data: Data;
  readonly batchSize: number;
  /** @internal The data in a form that says what its examples are. */
  readonly examples: unknown;
  readonly #options: LoaderOptions<unknown> &
    Required<Omit<LoaderOptions, 'device' | 'collate' | 'sortBy'>>;
  readonly #source: unknown;
  /** Unknown for a stream. */
  readonly #count?: number;
  readonly #transform: (batch: never) => unknown;
  #cursor: Cursor;

  constructor(data: Data, options: LoaderOptions<ExampleOf<Data>, Batch> = {}) {
    checkOptions('DataLoader', options, optionNames);
    const { batchSize = 1, shuffle = false, partial = true, shuffleBuffer = 1024 } = options;
    const seed = options.seed ?? (shuffle ? drawSeed() : 0);
    checkCount('DataLoader', 'batchSize', batchSize);
    checkCount('DataLoader', 'shuffleBuffer', shuffleBuffer);
    checkCount('DataLoader', 'seed', seed, 0);

    for (const name of ['collate', 'sortBy'] as const) {
      if (options[name] === undefined || typeof options[name] === 'function') continue;
      throw new TypeError(
        `DataLoader: ${name} must be a function, not ${describe(options[name])}.`,
      );
    }
    if ((options.collate as unknown) === padBatch)
      throw new TypeError('DataLoader: call it first, as in `collate: padBatch()`.');

    this.examples = options.collate || options.sortBy ? byExample(data) : data;
    const source = this.examples instanceof MappedData ? this.examples.data : this.examples;
    this.#source = source;
    this.#count = isStream(source) ? undefined : lengthOf('DataLoader', source);
    this.data = data;
    this.batchSize = batchSize;
    this.#options = {
      ...(options as LoaderOptions<unknown>),
      batchSize,
      shuffle,
      partial,
      shuffleBuffer,
      seed,
    };
    this.#transform = data instanceof MappedData ? data.transform : (batch) => batch;
    this.#cursor = new Cursor(seed);
  }

  /** Batches in an epoch. For a stream that is unknown, and NaN. */
  get length(): number {
    return batchCount(this.#count ?? NaN, this.#options);
  }

  /** A view of this loader, at the same place in the data, that has the `device` option. */
  prefetchTo(device: DeviceChoice): DataLoader<Data, Batch> {
    const view = new DataLoader(this.data, { ...this.#options, device }) as DataLoader<Data, Batch>;
    view.#cursor = this.#cursor;
    return view;
  }

  /** @internal A loader of other data with the same options. */
  over<Other>(data: Other): DataLoader<Other> {
    return new DataLoader(data, this.#options) as DataLoader<Other>;
  }

  *[Symbol.iterator](): Generator<Batch> {
    let place = this.#cursor.begin();
    const batches = this.#batchesFrom(place);
    if (Symbol.asyncIterator in batches) throw needsAwait();
    for (const batch of batches) {
      if (batch instanceof Promise) throw needsAwait();
      place = this.#cursor.advance(place);
      yield this.#deliver(batch);
    }
    this.#cursor.finish(place);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Batch> {
    const choice = this.#options.device;
    const device = choice === undefined ? undefined : await resolveDevice(choice);
    let place = this.#cursor.begin();
    const batches = this.#batchesFrom(place);
    async function* uploads(): AsyncGenerator<{ read: unknown; batch: unknown }> {
      for await (const read of batches)
        yield { read, batch: device ? await device.put(read) : read };
    }
    for await (const { read, batch } of readAhead(uploads())) {
      place = this.#cursor.advance(place);
      yield this.#deliver(batch);
      if (device) disposeCopies(batch, read);
    }
    this.#cursor.finish(place);
  }

  saveState(): LoaderState {
    const { seed, place } = this.#cursor;
    const { batchSize, shuffle } = this.#options;
    const sorting = this.#options.sortBy && { sortBy: poolSize(this.#options) };
    return {
      seed,
      ...place,
      examples: this.#count ?? null,
      batchSize,
      shuffle,
      ...sorting,
    };
  }

  prepareRestore(saved: LoaderState): () => void {
    for (const name of ['seed', 'epoch', 'position'] as const) {
      checkCount('DataLoader', `the saved ${name}`, saved[name], 0);
    }
    // Between epochs the batches may be cut anew; within one, examples would be lost or repeated.
    const fixed =
      saved.position > 0 ? (['examples', 'batchSize', 'shuffle', 'sortBy'] as const) : [];
    const present = this.saveState();
    const changed = fixed.find((name) => saved[name] !== present[name]);
    if (changed) {
      throw new Error(
        `the loader was saved within an epoch, with ${changed} ${saved[changed]}, ` +
          `but now has ${present[changed]}.`,
      );
    }
    return () => this.#cursor.restore(saved);
  }

  #batchesFrom({ epoch, position }: Place): Generator<unknown> | AsyncGenerator<unknown> {
    const draw = this.#options.shuffle ? drawsFor(this.#cursor.seed, epoch) : undefined;
    const pass = {
      ...this.#options,
      draw,
      skip: position,
      collate: this.#options.collate ?? collate,
    };
    const source = this.#source;
    if (isDataset(source)) return datasetBatches(source, this.#count!, pass);
    if (!isStream(source)) return rowBatches(source, this.#count!, pass);
    const examples = typeof source === 'function' ? source(epoch) : source;
    return Symbol.iterator in examples
      ? streamBatches(examples, pass)
      : asyncStreamBatches(examples, pass);
  }

  /** The transform waits until now, so that what it draws at random is never ahead of a checkpoint. */
  #deliver(batch: unknown): Batch {
    return this.#transform(batch as never) as Batch;
  }
}

function disposeCopies(batch: unknown, original: unknown): void {
  const kept = new Set(treeLeaves(original));
  for (const leaf of treeLeaves(batch)) if (!kept.has(leaf)) leaf.dispose();
}

function needsAwait(): TypeError {
  return new TypeError(
    'DataLoader: this data is asynchronous. Use `for await (const batch of loader)`.',
  );
}
