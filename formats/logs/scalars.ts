import type { Measures } from '../../train/index.ts';

/** The loss, and the metrics that are single numbers, by `prefix` and name. */
export function scalarsOf(prefix: string, measures: Measures | undefined): [string, number][] {
  if (!measures) return [];
  const metrics = Object.entries(measures.metrics).filter(([, value]) => typeof value === 'number');
  return [['loss', measures.loss] as const, ...metrics].map(([name, value]) => [
    prefix + name,
    value,
  ]);
}
