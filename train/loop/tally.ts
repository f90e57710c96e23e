import type { Measures } from './loss.ts';

/** Sums over batches, each weighted by its number of examples. Plain data, so it can be saved. */
export interface Tally {
  examples: number;
  loss: number;
  metrics: Record<string, number>;
}

export function emptyTally(): Tally {
  return { examples: 0, loss: 0, metrics: {} };
}

export function addTo(tally: Tally, { loss, metrics }: Measures, examples: number): void {
  tally.examples += examples;
  tally.loss += loss * examples;
  for (const [name, value] of Object.entries(metrics)) {
    tally.metrics[name] = (tally.metrics[name] ?? 0) + value * examples;
  }
}

export function meansOf({ examples, loss, metrics }: Tally): Measures {
  const means = Object.entries(metrics).map(([name, total]) => [name, total / examples] as const);
  return { loss: loss / examples, metrics: Object.fromEntries(means) };
}
