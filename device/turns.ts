// Sharing the one thread between compiling, warm calls and the rest of the program.
import type { Work } from '../compiler/compiler.ts';

/** How long compiling, or a run of calls that never wait, keeps the event loop from turning. */
const sliceMilliseconds = 8;

let unfinished = 0;
let compiling = 0;
let resumedAt = 0;

/** Notes work that will finish only if the event loop turns. */
export function countWhile(work: Promise<void>): void {
  unfinished++;
  void work.then(() => unfinished--);
}

/**
 * A loop that awaits calls which finish at once never reaches the event loop, and would starve the
 * work that is under way beside it. Such a call awaits this.
 */
export function giveWay(): Promise<void> | undefined {
  if (unfinished === 0 || performance.now() - resumedAt < sliceMilliseconds) return undefined;
  return nextMacrotask().then(() => void (resumedAt = performance.now()));
}

/** Takes `work` to its end a little at a time, so that other calls run in between. */
export async function inSlices(work: Work<unknown>): Promise<void> {
  compiling++;
  try {
    for (let isDone = false; !isDone;) {
      await nextMacrotask();
      const end = performance.now() + sliceMilliseconds / compiling;
      do isDone = work.next().done!;
      while (!isDone && performance.now() < end);
    }
  } finally {
    compiling--;
  }
}

/** Not a timer, which browsers delay by up to a second. */
export function nextMacrotask(): Promise<void> {
  const turn = new Promise<void>((resolve) => {
    if (typeof setImmediate === 'function') return void setImmediate(resolve);
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => resolve(port1.close());
    port2.postMessage(undefined);
  });
  countWhile(turn);
  return turn;
}
