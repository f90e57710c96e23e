import { collate } from './rows.ts';
import { ordering, ShuffleBuffer, type Draw } from './shuffle.ts';
import type { Table } from './sources.ts';

/** How one epoch is cut into batches. */
export interface Pass {
  readonly batchSize: number;
  readonly partial: boolean;
  /** Absent when the order is kept. */
  readonly draw?: Draw;
  readonly shuffleBuffer: number;
  /** Batches that were loaded before a checkpoint. */
  readonly skip: number;
}

export function batchCount(size: number, pass: Pick<Pass, 'batchSize' | 'partial'>): number {
  return (pass.partial ? Math.ceil : Math.floor)(size / pass.batchSize);
}

/** Batches, or promises of them. */
export function* tableBatches(table: Table, pass: Pass): Generator<unknown> {
  const order = ordering(table.length, pass.draw);
  for (let batch = pass.skip; batch < batchCount(table.length, pass); batch++) {
    yield table.read(order.subarray(batch * pass.batchSize, (batch + 1) * pass.batchSize));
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
  #examples: unknown[] = [];
  #made = 0;

  constructor(pass: Pass) {
    this.#pass = pass;
    this.#buffer = pass.draw && new ShuffleBuffer(pass.shuffleBuffer, pass.draw);
  }

  push(example: unknown): Generator<unknown> {
    return this.#gather(this.#buffer?.push(example) ?? [example]);
  }

  *finish(): Generator<unknown> {
    yield* this.#gather(this.#buffer?.drain() ?? []);
    if (this.#pass.partial && this.#examples.length > 0) yield* this.#flush();
  }

  *#gather(examples: Iterable<unknown>): Generator<unknown> {
    for (const example of examples) {
      if (this.#examples.push(example) === this.#pass.batchSize) yield* this.#flush();
    }
  }

  *#flush(): Generator<unknown> {
    const examples = this.#examples;
    this.#examples = [];
    if (this.#made++ >= this.#pass.skip) yield collate(examples);
  }
}
