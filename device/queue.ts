import type { Eventually } from '../runtime/backend.ts';
import { countWhile } from './turns.ts';

/** The unfinished jobs that have read a thing since it was last written. */
interface Readers {
  count: number;
  onDrained?: () => void;
}

/** The jobs that are waiting for, or using, one thing: a device, a program or a tensor's storage. */
export class Queue {
  /** Settles when the last job that changes the thing has finished. */
  writer: Promise<void> | undefined;
  readers: Readers | undefined;
  /** Settles when all jobs that have been let in have finished. */
  user: Promise<void> | undefined;
}

export interface Claim {
  readonly reads?: readonly Queue[];
  readonly writes?: readonly Queue[];
  /** Something else to wait for, such as a compile, whether it succeeds or not. */
  readonly ready?: unknown;
}

/**
 * Runs `job` in two stages. First it waits, in no one's way, for `ready` and for the earlier jobs
 * that change what it uses or use what it changes. That is why calls take effect as they were made.
 * Then it takes its turn at all its queues together, and has those things to itself. With nothing to
 * wait for, it runs at once. A rejection reaches the caller only, and never counts as unhandled.
 */
export function enqueue<T>(
  claim: Claim,
  job: (hasWaited: boolean) => Eventually<T>,
): Eventually<T> {
  const { reads = [], writes = [], ready } = claim;
  const isFree =
    !(ready instanceof Promise) &&
    reads.every(({ writer, user }) => !writer && !user) &&
    writes.every(({ writer, readers }) => !writer && !readers);
  if (!isFree) return track(reads, writes, ready, () => job(true));
  const result = job(false);
  return result instanceof Promise ? track(reads, writes, undefined, () => result) : result;
}

function track<T>(
  reads: readonly Queue[],
  writes: readonly Queue[],
  ready: unknown,
  job: () => Eventually<T>,
): Promise<T> {
  let finish!: () => void;
  const finished = new Promise<void>((resolve) => (finish = resolve));
  const queues = reads.concat(writes);

  const earlier = new Set(queues.map(({ writer }) => writer));
  if (ready instanceof Promise) earlier.add(ready.then(ignore, ignore));
  for (const queue of writes) {
    const { readers } = queue;
    if (readers) earlier.add(new Promise((resolve) => (readers.onDrained = resolve)));
    queue.readers = undefined;
    queue.writer = finished;
  }
  // Whoever waits for the readers of something that this job writes, waits for its writer too.
  const read = reads.filter(({ writer }) => writer !== finished);
  const groups = read.map((queue) => (queue.readers ??= { count: 0 }));
  for (const readers of groups) readers.count++;

  const result = whenAll(earlier, () => {
    const users = new Set(queues.map(({ user }) => user));
    for (const queue of queues) queue.user = finished;
    return whenAll(users, job);
  });
  const leave = (): void => {
    for (const queue of queues) {
      if (queue.writer === finished) queue.writer = undefined;
      if (queue.user === finished) queue.user = undefined;
    }
    groups.forEach((readers, i) => {
      if (--readers.count > 0) return;
      if (read[i].readers === readers) read[i].readers = undefined;
      readers.onDrained?.();
    });
    finish();
  };
  result.then(leave, leave);
  countWhile(finished);
  return result;
}

async function whenAll<T>(
  waits: Set<Promise<void> | undefined>,
  next: () => Eventually<T>,
): Promise<T> {
  for (const wait of waits) if (wait) await wait;
  return next();
}

function ignore(): void {}
