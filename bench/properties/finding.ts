import type { Device } from 'tracefuse';
import type { Backend } from '../targets.ts';

export interface Setting {
  readonly backend: Backend;
  readonly device: Device;
  readonly budgetMs: number;
}

export interface Finding {
  readonly measure: string;
  readonly value: number;
  readonly atMost?: number;
  readonly atLeast?: number;
}

export type Findings = AsyncGenerator<Finding>;

export const findingWidths = [-64, 8, 8, -7];

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/** Takes turns at two measurements, so that both meet the same machine. */
export async function medianRatio(
  rounds: number,
  above: () => Promise<number>,
  below: () => Promise<number>,
): Promise<number> {
  const ratios: number[] = [];
  while (ratios.length < rounds) ratios.push((await above()) / (await below()));
  return median(ratios);
}
