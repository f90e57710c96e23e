// What is paid before the first answer, and for each call that is not compiled.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { tensor } from 'tracefuse';
import { Chain, Dense, tanh } from 'tracefuse/nn';
import { exportedFile } from '../harness/install.ts';
import { medianMs } from '../harness/job.ts';
import { python2, run } from '../harness/launch.ts';
import { makeRunnable } from '../ours/compile.ts';
import { buildProblem } from '../ours/problems.ts';
import { type Imported, imported, large } from '../workloads.ts';
import { type Findings, median, medianRatio, millisecondsOf, type Setting } from './finding.ts';

interface Start {
  readonly milliseconds: number;
  readonly peak: number;
  readonly sample: readonly number[];
}

const rounds = 3;

/** Ours with an empty cache, ours with that cache filled, and ONNX Runtime's, each in a new process. */
function startsOf(workload: Imported, kind: string): Record<'cold' | 'warm' | 'theirs', Start> {
  const cache = mkdtempSync(join(tmpdir(), 'cache-'));
  const start = (runner: string): Start => {
    const script = ['bench/properties/first-answer.js', runner, exportedFile(workload)];
    const command = [process.execPath, ...script, ...workload.input.map(String)];
    return JSON.parse(run(command, { captures: true, variables: { TRACEFUSE_CACHE: cache } }));
  };
  const starts = { cold: start(kind), warm: start(kind), theirs: start('onnxruntime') };
  rmSync(cache, { recursive: true });
  const { sample } = starts.theirs;
  const tolerance = 1e-3 * Math.max(...sample.map(Math.abs));
  for (const ours of [starts.cold, starts.warm]) {
    if (!sample.every((x, i) => Math.abs(x - ours.sample[i]) <= tolerance))
      throw new Error(`${workload.model} gave another answer than ONNX Runtime.`);
  }
  return starts;
}

export async function* startUp({ device }: Setting): Findings {
  const names = ['bert-base', 'resnet50', 'vit', 'minilm'];
  for (const name of names) exportedFile(imported[name] as Imported);
  run(['npm', 'run', '--silent', 'build']);
  for (const name of names) {
    const all = Array.from({ length: rounds }, () =>
      startsOf(imported[name] as Imported, device.kind),
    );
    const typical = (of: (starts: (typeof all)[number]) => number): number => median(all.map(of));
    yield {
      measure: `${name}: seconds from the file to the first answer, the first time`,
      value: typical(({ cold }) => cold.milliseconds) / 1000,
      atMost: 3,
    };
    const later = typical(({ warm }) => warm.milliseconds) / 1000;
    yield {
      measure: `${name}: later, ${later.toFixed(2)} s, over ONNX Runtime's`,
      value: typical(({ warm, theirs }) => warm.milliseconds / theirs.milliseconds),
      atMost: 1.5,
    };
    const peakOf = ({ cold, warm }: (typeof all)[number]): number => Math.max(cold.peak, warm.peak);
    yield {
      measure: `${name}: peak memory, ${typical(peakOf).toFixed(0)} MiB, over ONNX Runtime's`,
      value: typical((starts) => peakOf(starts) / starts.theirs.peak),
      atMost: 1,
    };
  }
}

/** It includes drawing the initial weights, tracing, compiling with an empty cache, and the step itself. */
export async function* firstStep({ device }: Setting): Findings {
  const workload = large['gpt2-train'];
  const cache = (process.env.TRACEFUSE_CACHE = mkdtempSync(join(tmpdir(), 'cache-')));
  const start = performance.now();
  const { call } = await makeRunnable(await buildProblem(workload), device, workload.learningRate);
  await call();
  const first = performance.now() - start;
  const second = await millisecondsOf(call);
  rmSync(cache, { recursive: true });
  yield { measure: "gpt2-train's first step, in seconds", value: first / 1000, atMost: 6 };
  yield { measure: 'That, over its second step', value: first / second };
}

export async function* tinyEager({ budgetMs }: Setting): Findings {
  const hidden = { activation: tanh };
  const policy = new Chain(new Dense(4, 64, hidden), new Dense(64, 64, hidden), new Dense(64, 2));
  const act = (): Promise<unknown> => policy.forward(tensor([[0.1, 0.2, 0.3, 0.4]])).array();
  let ours = 0;
  const value = await medianRatio(
    rounds,
    async () => (ours = 1000 * (await medianMs(act, budgetMs))),
    async () => Number(run(python2('properties/tiny.py'), { captures: true })),
  );
  yield {
    measure: `A tiny network outside trace, in ${ours.toFixed(0)} µs, over PyTorch`,
    value,
    atMost: 5,
  };
}
