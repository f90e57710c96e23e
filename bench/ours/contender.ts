import { currentJob, measure, report } from '../harness/job.ts';
import { makeRunnable, openDevice, type Runnable } from './compile.ts';
import { buildProblem } from './problems.ts';

const job = currentJob();
const device = await openDevice(job.backend);
const runnables: Runnable[] = [];
const measurement = await measure(job, async (workload) => {
  const problem = await buildProblem(workload, job.onnxFile);
  const runnable = await makeRunnable(problem, device, workload.learningRate, workload.precision);
  runnables.push(runnable);
  return runnable.call;
});

const [{ program, inputs }] = runnables;
if (job.profile) await program.profile(...inputs);
const { kernels, arenaBytes } = program.stats;
report(job, { ...measurement, kernels, arenaBytes });
