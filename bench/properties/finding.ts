import { readFileSync, writeFileSync } from 'node:fs';
import type { Device } from 'tracefuse';
import { medianMs } from '../harness/job.ts';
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

export const findingWidths = [-72, 8, 8, -7];

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

export async function millisecondsOf(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** What `work` gives, and how far the process's memory rose meanwhile, in MiB. It needs Linux. */
export async function peakGrowth<T>(work: () => Promise<T>): Promise<[T, number]> {
  const peak = (): number =>
    Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))![1]) / 1024;
  writeFileSync('/proc/self/clear_refs', '5');
  const before = peak();
  return [await work(), peak() - before];
}

/** How many times as long one call takes as another. */
export function timeRatio(
  above: () => unknown,
  below: () => unknown,
  budgetMs: number,
): Promise<number> {
  const rounds = 9;
  const timeOf = (call: () => unknown) => (): Promise<number> => medianMs(call, budgetMs / 4);
  return medianRatio(rounds, timeOf(above), timeOf(below));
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
