const busyMilliseconds = 20;
let resumedAt = 0;

/**
 * A short call on a CPU is over before it is awaited, so a loop of them never reaches the event
 * loop, and no timer, message or signal would be heard. Such a loop awaits this.
 */
export async function letOthersRun(): Promise<void> {
  if (performance.now() - resumedAt < busyMilliseconds) return;
  await new Promise<void>((resolve) => {
    if (typeof setImmediate === 'function') return void setImmediate(resolve);
    const channel = new MessageChannel();
    channel.port1.onmessage = () => resolve(channel.port1.close());
    channel.port2.postMessage(undefined);
  });
  resumedAt = performance.now();
}
