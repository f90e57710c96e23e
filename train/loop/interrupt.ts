import { isNode } from '../../tracer/internal.ts';

/** What a shell reports for a command that Ctrl-C ended. */
export const interruptedStatus = 130;
const millisecondsBetweenTurns = 50;

const handlers = new Set<() => void>();
let wasInterrupted = false;

/**
 * Calls `handle` at the first Ctrl-C. A second ends the process, even if the script has gone on to
 * train again. Returns what stops listening.
 */
export function onInterrupt(handle: () => void): () => void {
  if (!isNode || wasInterrupted) return () => undefined;
  if (handlers.size === 0) process.prependOnceListener('SIGINT', interrupt);
  handlers.add(handle);
  return () => {
    handlers.delete(handle);
    if (handlers.size === 0) process.off('SIGINT', interrupt);
  };
}

function interrupt(): void {
  // A program that listens for Ctrl-C itself decides what becomes of the process.
  wasInterrupted = process.listenerCount('SIGINT') === 0;
  if (wasInterrupted) process.exitCode ??= interruptedStatus;
  for (const handle of handlers) handle();
  handlers.clear();
}

/**
 * A loop of awaits may never reach the event loop, where signals, timers and painting wait.
 * The function that this gives lets them have a turn now and then.
 */
export function turnTaker(): () => Promise<void> | undefined {
  let last = performance.now();
  return () => {
    if (performance.now() - last < millisecondsBetweenTurns) return undefined;
    last = performance.now();
    return new Promise((resolve) => {
      if (isNode) return void setImmediate(resolve);
      // Browsers slow timers to one a second in a hidden tab, but not messages.
      const { port1, port2 } = new MessageChannel();
      port1.onmessage = () => resolve(port1.close());
      port2.postMessage(null);
    });
  };
}
