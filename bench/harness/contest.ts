import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { measureCeilings } from '../ceilings/measure.ts';
import { type Contender, goals, type Rival } from '../targets.ts';
import { type Workload, workloads } from '../workloads.ts';
import type { Flags } from './flags.ts';
import { exportedFile, installFor } from './install.ts';
import type { Job } from './job.ts';
import { launch, node, type Outcome, run } from './launch.ts';
import { printTiming, printTimingHead, type Result } from './report.ts';

function isBuiltFor(contender: Contender, workload: Workload): boolean {
  const { kind, learningRate, precision } = workload;
  const library = kind === 'imported' && workload.library;
  switch (contender) {
    case 'onnxruntime':
      return !learningRate;
    case 'pytorch':
      return library !== 'transformers' && !precision;
    case 'pytorch2':
      return library !== 'torchvision';
    case 'pytorch2-compiled':
      // It has nothing to fuse in a matmul, and cannot compile an LSTM.
      return library !== 'torchvision' && kind !== 'matmul' && kind !== 'lstm';
    case 'jax':
      return !library && !precision;
    default:
      return kind === 'matmul' || kind === 'network' || kind === 'gpt';
  }
}

/** Us on each chosen backend, then the peers that those backends are held against. */
function entrantsFor(name: string, flags: Flags): Rival[] {
  const rivals = goals
    .filter((goal) => flags.backends.includes(goal.backend) && name in goal.workloads)
    .flatMap((goal) => goal.rivals)
    .filter(([contender]) => isBuiltFor(contender, workloads[name]));
  const all = [...flags.backends.map((backend): Rival => ['tracefuse', backend]), ...rivals];
  const distinct = new Map(all.map((entrant) => [entrant.join(), entrant]));
  return [...distinct.values()].filter(([contender]) => flags.contenders.includes(contender));
}

function* runWorkload(name: string, flags: Flags, scratch: string): Generator<Result> {
  const workload = workloads[name];
  const entrants = entrantsFor(name, flags);
  if (entrants.length === 0) return;
  const shared: Omit<Job, 'backend' | 'resultFile'> = {
    workload,
    budgetMs: flags.budgetMs,
    profile: flags.profile,
    compared: entrants.length > 1,
    tensorFile: join(scratch, `${name}.safetensors`),
    onnxFile: workload.kind === 'imported' ? exportedFile(workload) : join(scratch, `${name}.onnx`),
  };
  if (entrants.some(([contender]) => contender !== 'tracefuse')) {
    run([...node('ours/fixtures.ts'), JSON.stringify(shared)]);
  }
  const rounds = Array.from({ length: flags.rounds }, () => ({
    ceilings: measureCeilings(
      entrants.map(([, backend]) => backend),
      scratch,
    ),
    outcomes: entrants.map(([contender, backend]) => {
      const resultFile = join(scratch, `${name}-${contender}-${backend}.json`);
      return launch(contender, { ...shared, backend, resultFile }, flags.cached);
    }),
  }));
  for (const [at, [contender, backend]] of entrants.entries()) {
    const outcome = best(rounds.map(({ outcomes }) => outcomes[at]));
    const ceiling = Math.max(...rounds.map(({ ceilings }) => ceilings[backend] ?? 0)) || undefined;
    yield { name, workload, contender, backend, outcome, ceiling };
  }
}

/** The round that other work on the machine disturbed least, unless one went wrong. */
function best(outcomes: readonly Outcome[]): Outcome {
  const timeOf = (outcome: Outcome): number => ('medianMs' in outcome ? outcome.medianMs : 0);
  return outcomes.toSorted((a, b) => timeOf(a) - timeOf(b))[0];
}

/** Runs the chosen workloads, one process at a time, and prints each one's timings as they come. */
export function runContest(flags: Flags): Result[] {
  installFor(flags.workloads.flatMap((name) => entrantsFor(name, flags)));
  const scratch = mkdtempSync(join(tmpdir(), 'tracefuse-bench-'));
  const results: Result[] = [];
  printTimingHead();
  try {
    for (const name of flags.workloads) {
      for (const result of runWorkload(name, flags, scratch)) {
        results.push(result);
        printTiming(result, results);
      }
    }
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
  return results;
}
