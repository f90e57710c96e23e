// How the timings stand against the targets.
import { cachedCompileLimitsMs, ceilingShares, coldCompileLimitsMs, goals } from '../targets.ts';
import type { Speedup } from './chart.ts';
import { percent, shareOfCeiling, timedAmong, type Result, type Timed } from './report.ts';
import { figure, tableHead, tableRow, verdict } from './table.ts';

type Standing = [measure: string, value: string, target?: string, verdict?: string];

type Comparison = Speedup & { readonly target: number | undefined };

function* comparisons(ours: Timed, timed: readonly Timed[]): Generator<Comparison> {
  const peers = timed.filter(({ name }) => name === ours.name);
  for (const goal of goals) {
    if (goal.backend !== ours.backend || !(ours.name in goal.workloads)) continue;
    const [fastest] = peers
      .filter((peer) =>
        goal.rivals.some(
          ([contender, backend]) => peer.contender === contender && peer.backend === backend,
        ),
      )
      .sort((a, b) => a.medianMs - b.medianMs);
    if (!fastest) continue;
    const ratio = fastest.medianMs / ours.medianMs;
    yield {
      workload: ours.name,
      backend: ours.backend,
      rival: fastest.contender,
      ratio,
      target: goal.speedups[ours.name],
    };
  }
}

export function speedupsIn(results: readonly Result[]): Speedup[] {
  const timed = timedAmong(results);
  return timed
    .filter(({ contender }) => contender === 'tracefuse')
    .flatMap((ours) => [...comparisons(ours, timed)]);
}

function standingOf({ rival, ratio, target }: Comparison): Standing {
  const standing: [string, string] = [`speed against ${rival}`, `${figure(ratio)}×`];
  return target ? [...standing, `≥ ${target}×`, verdict(ratio >= target)] : standing;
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
  const share = shareOfCeiling(ours);
  if (least && share) {
    yield ['share of the ceiling', percent(share), `≥ ${percent(least)}`, verdict(share >= least)];
  }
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
      const standings = [
        ...[...comparisons(ours, timed)].map(standingOf),
        ...otherStandings(ours, peers, cached),
      ];
      return standings.map((standing) => [ours.name, ours.backend, ...standing.map(String)]);
    });
  if (rows.length === 0) return;
  const widths = [-19, -7, -31, 8, 10, -7];
  console.log(tableHead(['workload', 'backend', 'measure', 'result', 'target', ''], widths));
  for (const row of rows) console.log(tableRow(row, widths));
}
