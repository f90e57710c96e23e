const given = new Set<string>();

/** Warns of each topic once in a process. */
export function warnOnce(topic: string, message: string): void {
  if (!given.has(topic)) console.warn(`tracefuse: ${message}`);
  given.add(topic);
}
