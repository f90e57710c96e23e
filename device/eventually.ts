import type { Eventually } from '../runtime/backend.ts';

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
