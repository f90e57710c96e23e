import { describe } from '../../tracer/internal.ts';
import { takeRows } from './rows.ts';
import { ordering, ShuffleBuffer, type Draw } from './shuffle.ts';
import { type Dataset, fetchAll, whenReady } from './sources.ts';

/** How one epoch is cut into batches. */
export interface Pass {
  readonly batchSize: number;
  readonly partial: boolean;
  /** Absent when the order is kept. */
  readonly draw?: Draw;
  readonly shuffleBuffer: number;
  /** Batches that were loaded before a checkpoint. */
  readonly skip: number;
  readonly collate: (examples: unknown[]) => unknown;
  readonly sortBy?: (example: unknown) => number;
}

/** How many examples are sorted together: whole batches, and enough of them for lengths to be alike. */
export function poolSize({
  batchSize,
  shuffleBuffer,
  sortBy,
}: Pick<Pass, 'batchSize' | 'shuffleBuffer' | 'sortBy'>): number {
  return batchSize * (sortBy ? Math.max(32, Math.ceil(shuffleBuffer / batchSize)) : 1);
}

function sorted(examples: unknown[], { sortBy }: Pass): unknown[] {
  if (!sortBy) return examples;
  const keys = examples.map((example) => sortBy(example));
  const odd = keys.findIndex((key) => !Number.isFinite(key));
  if (odd >= 0)
    throw new TypeError(
      `DataLoader: sortBy must give a number, such as a length, not ${describe(keys[odd])}.`,
    );
  return [...keys.keys()].sort((a, b) => keys[a] - keys[b]).map((index) => examples[index]);
}

/** Cuts pools into batches. It draws the same whatever it skips, and reads no pool that it skips whole. */
class Cutter {
  readonly #pass: Pass;
  #made = 0;

  constructor(pass: Pass) {
    this.#pass = pass;
  }

  /** `read` gives the pool's first examples, as many as it is asked for. */
  *cut(size: number, read: (count: number) => unknown[] | Promise<unknown[]>): Generator<unknown> {
    const { batchSize, draw, skip, collate } = this.#pass;
    const count = batchCount(size, this.#pass);
    let pool: unknown[] | Promise<unknown[]> | undefined;
    for (const batch of ordering(count, draw)) {
      if (this.#made++ < skip) continue;
      pool ??= whenReady(read(count * batchSize), (examples) => sorted(examples, this.#pass));
      yield whenReady(pool, (examples) =>
        collate(examples.slice(batch * batchSize, (batch + 1) * batchSize)),
      );
    }
  }
}

/** Batches, or promises of them. */
export function* datasetBatches(
  data: Dataset<unknown>,
  length: number,
  pass: Pass,
): Generator<unknown> {
  const [order, cutter] = [ordering(length, pass.draw), new Cutter(pass)];
  for (let start = 0; start < order.length; start += poolSize(pass)) {
    const pool = order.subarray(start, start + poolSize(pass));
    yield* cutter.cut(pool.length, (count) => fetchAll(data, pool.subarray(0, count)));
  }
}

export function batchCount(size: number, pass: Pick<Pass, 'batchSize' | 'partial'>): number {
  return (pass.partial ? Math.ceil : Math.floor)(size / pass.batchSize);
}

export function* rowBatches(tree: unknown, length: number, pass: Pass): Generator<unknown> {
  const order = ordering(length, pass.draw);
  for (let batch = pass.skip; batch < batchCount(length, pass); batch++) {
    yield takeRows(tree, order.subarray(batch * pass.batchSize, (batch + 1) * pass.batchSize));
  }
}

export function* streamBatches(examples: Iterable<unknown>, pass: Pass): Generator<unknown> {
  const batcher = new Batcher(pass);
  for (const example of examples) yield* batcher.push(example);
  yield* batcher.finish();
}

export async function* asyncStreamBatches(
  examples: AsyncIterable<unknown>,
  pass: Pass,
): AsyncGenerator<unknown> {
  const batcher = new Batcher(pass);
  for await (const example of examples) yield* batcher.push(example);
  yield* batcher.finish();
}

/** Asks for each item while the one before it is in use. */
export async function* readAhead<Item>(items: AsyncGenerator<Item>): AsyncGenerator<Item> {
  try {
    let next = await items.next();
    while (!next.done) {
      const pending = items.next();
      // A failure is reported when its turn comes, not as an unhandled rejection.
      pending.catch(() => undefined);
      yield next.value;
      next = await pending;
    }
  } finally {
    // Not awaited: the read under way may be waiting on a source that has gone quiet.
    items.return(undefined).catch(() => undefined);
  }
}

class Batcher {
  readonly #pass: Pass;
  readonly #buffer?: ShuffleBuffer<unknown>;
  readonly #cutter: Cutter;
  #examples: unknown[] = [];

  constructor(pass: Pass) {
    this.#cutter = new Cutter(pass);
    this.#pass = pass;
    this.#buffer = pass.draw && new ShuffleBuffer(pass.shuffleBuffer, pass.draw);
  }

  push(example: unknown): Generator<unknown> {
    return this.#gather(this.#buffer?.push(example) ?? [example]);
  }

  *finish(): Generator<unknown> {
    yield* this.#gather(this.#buffer?.drain() ?? []);
    yield* this.#flush();
  }

  *#gather(examples: Iterable<unknown>): Generator<unknown> {
    for (const example of examples) {
      if (this.#examples.push(example) === poolSize(this.#pass)) yield* this.#flush();
    }
  }

  *#flush(): Generator<unknown> {
    const examples = this.#examples;
    this.#examples = [];
    yield* this.#cutter.cut(examples.length, (count) => examples.slice(0, count));
  }
}
