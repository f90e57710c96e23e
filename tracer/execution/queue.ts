import type { Eventually } from '../../runtime/backend.ts';

let unfinished = 0;
let last: Promise<void> = Promise.resolve();

/** Whether every job so far has finished, so that the next one would run at once. */
export function isIdle(): boolean {
  return unfinished === 0;
}

/**
 * Runs `job` after all earlier ones, on whatever device. This one order is why calls take effect
 * as they were made. A rejection reaches the caller only, and never counts as unhandled.
 */
export function enqueue<T>(job: () => Eventually<T>): Eventually<T> {
  const result = isIdle() ? job() : last.then(job);
  if (result instanceof Promise) {
    unfinished++;
    last = result.then(finish, finish);
  }
  return result;
}

function finish(): void {
  unfinished--;
}

/** `then`, without leaving the present turn where there is nothing to wait for. */
export function after<T, R>(
  value: Eventually<T>,
  next: (value: T) => Eventually<R>,
): Eventually<R> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** Maps one item at a time, and stays synchronous for as long as `step` does. */
export function inTurn<T, R>(
  items: readonly T[],
  step: (item: T, index: number) => Eventually<R>,
  results: R[] = [],
): Eventually<R[]> {
  while (results.length < items.length) {
    const result = step(items[results.length], results.length);
    if (result instanceof Promise) {
      return result.then((value) => {
        results.push(value);
        return inTurn(items, step, results);
      });
    }
    results.push(result);
  }
  return results;
}

/** Runs `work`, and shows a failure to `onFailure` on its way out, thrown or rejected. */
export function observeFailure<T>(
  work: () => Eventually<T>,
  onFailure: (error: unknown) => void,
): Eventually<T> {
  try {
    const result = work();
    // The rejection goes on to whoever waits for `result`, after this has seen it.
    if (result instanceof Promise) result.catch(onFailure);
    return result;
  } catch (error) {
    onFailure(error);
    throw error;
  }
}
