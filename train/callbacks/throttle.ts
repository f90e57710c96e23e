/** Lets `f` run at the first call, and after that at most once in `seconds`. */
export function throttle<Args extends unknown[], Result>(
  f: (...args: Args) => Result,
  seconds: number,
): (...args: Args) => Result | undefined {
  if (typeof f !== 'function' || !(seconds >= 0)) {
    throw new TypeError('throttle: call it as `throttle(f, seconds)`.');
  }
  let last = -Infinity;
  return (...args) => {
    const now = performance.now();
    if (now - last < seconds * 1000) return undefined;
    last = now;
    return f(...args);
  };
}
