// The side of the benchmark that runs inside a contender's process.
import { writeFileSync } from 'node:fs';
import type { Backend } from '../targets.ts';
import type { Workload } from '../workloads.ts';

export interface Job {
  readonly workload: Workload;
  readonly backend: Backend;
  /** How long to spend on timed calls. */
  readonly budgetMs: number;
  /** Whether another contender's answer will be compared with this one's. */
  readonly compared: boolean;
  readonly profile: boolean;
  /** The weights and data, as safetensors. */
  readonly tensorFile: string;
  readonly onnxFile: string;
  readonly resultFile: string;
}

export interface Measurement {
  readonly medianMs: number;
  /** What setting up and the first call took, beyond a usual call. */
  readonly compileMs: number;
  readonly peakBytes: number;
  /** A sample of the output, or the first steps' losses. */
  readonly answer: readonly number[];
  readonly kernels?: number;
  readonly arenaBytes?: number;
}

/** One whole call, with its result read back. */
export type Call = () => Promise<ArrayLike<number>>;

/** The later losses depend on the gradients and the optimiser. */
const comparedSteps = 3;
const comparedOutputs = 997;

/** Calls at least twice, and then until the time is up. */
async function timeCalls(call: () => unknown, budgetMs: number): Promise<number[]> {
  const times: number[] = [];
  const deadline = performance.now() + budgetMs;
  while (times.length < 2 || performance.now() < deadline) {
    const start = performance.now();
    await call();
    times.push(performance.now() - start);
  }
  return times;
}

export async function medianMs(call: () => unknown, budgetMs: number): Promise<number> {
  const warmUp = await timeCalls(call, budgetMs / 4);
  // A call that outlasts the whole budget has warmed itself up.
  const times = warmUp[1] > budgetMs ? warmUp : await timeCalls(call, budgetMs);
  return times.sort((a, b) => a - b)[Math.floor((times.length - 1) / 2)];
}

function sample(output: ArrayLike<number>): number[] {
  const count = Math.min(output.length, comparedOutputs);
  return Array.from(
    { length: count },
    (_, index) => output[Math.floor((index * output.length) / count)],
  );
}

export function currentJob(): Job {
  return JSON.parse(process.argv[2]);
}

/** `prepare` does what is not compiling, such as loading weights; `peers/timing.py` mirrors this. */
export async function measure(
  job: Job,
  prepare: (workload: Workload) => Promise<Call>,
): Promise<Measurement> {
  const { workload } = job;
  const steps = workload.learningRate ? comparedSteps : 1;
  const answers: number[][] = [];
  const recorded = (call: Call) => async (): Promise<void> => {
    const output = await call();
    if (answers.length < steps) answers.push(sample(output));
  };
  const call = recorded(await prepare(workload));
  const start = performance.now();
  await call();
  const firstMs = performance.now() - start;
  const median = await medianMs(call, job.budgetMs);
  const peakBytes = process.resourceUsage().maxRSS * 1024;
  if (job.compared && workload.kind === 'dcgan') {
    // No two libraries draw the same masks, so answers are compared without dropout.
    answers.length = 0;
    const exact = recorded(await prepare({ ...workload, dropout: 0 }));
    for (let step = 0; step < steps; step++) await exact();
  }
  return {
    medianMs: median,
    compileMs: Math.max(0, firstMs - median),
    peakBytes,
    answer: answers.flat(),
  };
}

export function report(job: Job, outcome: Measurement | { cannot: string }): void {
  writeFileSync(job.resultFile, JSON.stringify(outcome));
}
