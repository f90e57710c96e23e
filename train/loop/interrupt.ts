import { isNode } from '../../tracer/internal.ts';

/** What a shell reports for a command that Ctrl-C ended. */
export const interruptedStatus = 130;
const millisecondsBetweenTurns = 50;

/** Calls `handle` at the first Ctrl-C; a second ends the process. Returns what stops listening. */
export function onInterrupt(handle: () => void): () => void {
  if (!isNode) return () => undefined;
  const isOnlyListener = process.listenerCount('SIGINT') === 0;
  const listener = (): void => {
    if (isOnlyListener) process.exitCode ??= interruptedStatus;
    handle();
  };
  process.once('SIGINT', listener);
  return () => void process.off('SIGINT', listener);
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
