import type { Backend, Contender } from '../targets.ts';
import type { Workload } from '../workloads.ts';
import type { Measurement } from './job.ts';
import type { Outcome } from './launch.ts';
import { figure, tableHead, tableRow } from './table.ts';

export interface Result {
  readonly name: string;
  readonly workload: Workload;
  readonly contender: Contender;
  readonly backend: Backend;
  readonly outcome: Outcome;
  /** The backend's, in GFLOPS, measured beside this workload. */
  readonly ceiling: number | undefined;
}

export type Timed = Result & Measurement;

/** Of the largest value. Summing in another order stays well inside it. */
const tolerance = 1e-3;

export function timedAmong(results: readonly Result[]): Timed[] {
  return results.flatMap((result) =>
    'medianMs' in result.outcome ? { ...result, ...result.outcome } : [],
  );
}

/** How far an answer is from the first one to its workload; undefined for that first one. */
function difference({ name, answer }: Timed, results: readonly Result[]): number | undefined {
  const expected = timedAmong(results).find((other) => other.name === name)?.answer ?? answer;
  if (!answer.every(Number.isFinite) || answer.length !== expected.length) return Infinity;
  if (answer === expected) return undefined;
  const gaps = answer.map((value, index) => Math.abs(value - expected[index]));
  return Math.max(...gaps) / Math.max(...expected.map(Math.abs));
}

function disagrees(result: Timed, results: readonly Result[]): boolean {
  return !((difference(result, results) ?? 0) <= tolerance);
}

/** Whether every contender ran, or said that it cannot, and all gave the same answers. */
export function isSound(results: readonly Result[]): boolean {
  const failed = results.some(({ outcome }) => 'failed' in outcome);
  return !failed && !timedAmong(results).some((result) => disagrees(result, results));
}

const gflops = ({ workload, medianMs }: Timed): number => (workload.gflop / medianMs) * 1000;
export const shareOfCeiling = (result: Timed): number | undefined =>
  result.ceiling && gflops(result) / result.ceiling;
export const percent = (fraction?: number): string =>
  fraction ? `${(100 * fraction).toFixed(0)}%` : '';
const mebibytes = (bytes: number): string => figure(bytes / 2 ** 20);

const timingWidths = [-19, -17, -7, 7, 7, 7, 10, 8, 7, 9, -10];

export function printTimingHead(): void {
  const titles = [
    'workload',
    'contender',
    'backend',
    'ms',
    'GFLOPS',
    'ceiling',
    'compile ms',
    'peak MiB',
    'kernels',
    'arena MiB',
    'differs by',
  ];
  console.log(tableHead(titles, timingWidths));
}

export function printTiming(result: Result, results: readonly Result[]): void {
  const { name, contender, backend, outcome } = result;
  const print = (...cells: string[]): void =>
    console.log(tableRow([name, contender, backend, ...cells], timingWidths));
  if ('cannot' in outcome) return print('cannot', ...Array(6).fill(''), outcome.cannot);
  if ('failed' in outcome) {
    print('FAILED');
    return console.error(outcome.failed);
  }
  const timed = { ...result, ...outcome };
  const gap = difference(timed, results)?.toExponential(0) ?? '';
  print(
    figure(timed.medianMs),
    figure(gflops(timed)),
    percent(shareOfCeiling(timed)),
    timed.compileMs.toFixed(0),
    mebibytes(timed.peakBytes),
    String(timed.kernels ?? ''),
    timed.arenaBytes === undefined ? '' : mebibytes(timed.arenaBytes),
    disagrees(timed, results) ? `${gap} WRONG` : gap,
  );
}
