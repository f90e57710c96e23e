import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { goals, type Contender, type Rival } from '../targets.ts';
import { awkward, standard, type Workload } from '../workloads.ts';
import type { Flags } from './flags.ts';
import { installFor, resnet18File } from './install.ts';
import type { Job } from './job.ts';
import { launch, node, run } from './launch.ts';
import { printTiming, printTimingHead, type Result } from './report.ts';

const workloads = { ...standard, ...awkward };

function isBuiltFor(contender: Contender, { kind, learningRate }: Workload): boolean {
  if (contender === 'onnxruntime') return !learningRate;
  return contender === 'pytorch' || (kind !== 'dcgan' && kind !== 'resnet18');
}

/** Us on each chosen backend, then the peers that those backends are held against. */
function entrantsFor(name: string, flags: Flags): Rival[] {
  const rivals = goals
    .filter((goal) => flags.backends.includes(goal.backend))
    .flatMap((goal) =>
      goal.rivals.filter(
        ([, backend]) => backend !== 'native' || goal.backend === 'native' || name in goal.speedups,
      ),
    )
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
    onnxFile: workload.kind === 'resnet18' ? resnet18File() : join(scratch, `${name}.onnx`),
  };
  if (entrants.some(([contender]) => contender !== 'tracefuse')) {
    run([...node('ours/fixtures.ts'), JSON.stringify(shared)]);
  }
  for (const [contender, backend] of entrants) {
    const resultFile = join(scratch, `${name}-${contender}-${backend}.json`);
    const outcome = launch(contender, { ...shared, backend, resultFile }, flags.cached);
    yield { name, workload, contender, backend, outcome };
  }
}

/** Runs the chosen workloads, one process at a time, and prints each timing as it comes. */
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
