import type { NestedArray } from '../../tracer/index.ts';
import type { BatchMeasures, Measures } from './metrics.ts';

/** Sums over batches, each weighted by its number of examples. Plain data, so it can be saved. */
export interface Tally {
  examples: number;
  loss: number;
  metrics: Record<string, number>;
  /** Summed metrics, which are not weighted. */
  sums?: Record<string, NestedArray>;
}

export function emptyTally(): Tally {
  return { examples: 0, loss: 0, metrics: {} };
}

export function addTo(tally: Tally, batch: BatchMeasures, examples: number): void {
  tally.examples += examples;
  tally.loss += batch.loss * examples;
  for (const [name, value] of Object.entries(batch.metrics)) {
    if (batch.sums.includes(name)) {
      tally.sums = { ...tally.sums, [name]: sumOf(name, tally.sums?.[name], value) };
    } else tally.metrics[name] = (tally.metrics[name] ?? 0) + value * examples;
  }
}

export function meansOf({ examples, loss, metrics, sums }: Tally): Measures {
  const means = Object.entries(metrics).map(([name, total]) => [name, total / examples] as const);
  return { loss: loss / examples, metrics: Object.assign(Object.fromEntries(means), sums) };
}

function sumOf(name: string, total: NestedArray | undefined, more: NestedArray): NestedArray {
  if (total === undefined) return structuredClone(more);
  if (typeof total === 'number' && typeof more === 'number') return total + more;
  if (Array.isArray(total) && Array.isArray(more) && total.length === more.length) {
    return total.map((each, i) => sumOf(name, each, more[i]));
  }
  throw new RangeError(
    `The summed metric "${name}" changes its shape between batches. Sum over the examples first.`,
  );
}
