import {
  cachedCompileLimitsMs,
  ceilingShares,
  ceilings,
  coldCompileLimitsMs,
  goals,
  type Backend,
  type Contender,
} from '../targets.ts';
import type { Workload } from '../workloads.ts';
import type { Measurement } from './job.ts';
import type { Outcome } from './launch.ts';
import { figure, tableHead, tableRow, verdict } from './table.ts';

export interface Result {
  readonly name: string;
  readonly workload: Workload;
  readonly contender: Contender;
  readonly backend: Backend;
  readonly outcome: Outcome;
}

type Timed = Result & Measurement;

/** Of the largest value. Summing in another order stays well inside it. */
const tolerance = 1e-3;

function timedAmong(results: readonly Result[]): Timed[] {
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
const share = (result: Timed): number => gflops(result) / ceilings[result.backend];
const percent = (fraction: number): string => `${(100 * fraction).toFixed(0)}%`;
const mebibytes = (bytes: number): string => figure(bytes / 2 ** 20);

const timingWidths = [-19, -11, -7, 7, 7, 7, 10, 8, 7, 9, -10];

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
    percent(share(timed)),
    timed.compileMs.toFixed(0),
    mebibytes(timed.peakBytes),
    String(timed.kernels ?? ''),
    timed.arenaBytes === undefined ? '' : mebibytes(timed.arenaBytes),
    disagrees(timed, results) ? `${gap} WRONG` : gap,
  );
}

type Standing = [measure: string, value: string, target?: string, verdict?: string];

function* speedups(ours: Timed, peers: readonly Timed[]): Generator<Standing> {
  for (const goal of goals.filter(({ backend }) => backend === ours.backend)) {
    const [fastest] = peers
      .filter((peer) =>
        goal.rivals.some(
          ([contender, backend]) => peer.contender === contender && peer.backend === backend,
        ),
      )
      .sort((a, b) => a.medianMs - b.medianMs);
    if (!fastest) continue;
    const ratio = fastest.medianMs / ours.medianMs;
    const target = goal.speedups[ours.name];
    const standing: [string, string] = [`speed against ${fastest.contender}`, `${figure(ratio)}×`];
    yield target ? [...standing, `≥ ${target}×`, verdict(ratio >= target)] : standing;
  }
}

function* otherStandings(
  ours: Timed,
  peers: readonly Timed[],
  cached: boolean,
): Generator<Standing> {
  const { name, backend, compileMs } = ours;
  const limit = (cached ? cachedCompileLimitsMs : coldCompileLimitsMs)[backend]?.[name];
  if (limit) {
    const measure = cached ? 'cached compile' : 'cold compile';
    yield [measure, `${compileMs.toFixed(0)} ms`, `≤ ${limit} ms`, verdict(compileMs <= limit)];
  }
  const least = ceilingShares[backend]?.[name];
  if (least)
    yield [
      'share of the ceiling',
      percent(share(ours)),
      `≥ ${percent(least)}`,
      verdict(share(ours) >= least),
    ];
  const pytorch = peers.find(({ contender }) => contender === 'pytorch');
  if (pytorch && backend === 'native' && ours.workload.learningRate) {
    const ratio = ours.peakBytes / pytorch.peakBytes;
    yield ['memory against pytorch', `${figure(ratio)}×`, '< 1×', verdict(ratio < 1)];
  }
}

export function printStandings(results: readonly Result[], cached: boolean): void {
  const timed = timedAmong(results);
  const rows = timed
    .filter(({ contender }) => contender === 'tracefuse')
    .flatMap((ours) => {
      const peers = timed.filter(({ name }) => name === ours.name);
      const standings = [...speedups(ours, peers), ...otherStandings(ours, peers, cached)];
      return standings.map((standing) => [ours.name, ours.backend, ...standing.map(String)]);
    });
  if (rows.length === 0) return;
  const widths = [-19, -7, -25, 8, 10, -7];
  console.log(tableHead(['workload', 'backend', 'measure', 'result', 'target', ''], widths));
  for (const row of rows) console.log(tableRow(row, widths));
}
