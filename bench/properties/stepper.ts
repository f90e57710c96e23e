// Trains for as many milliseconds as its parent asks, and answers with its steps a second.
import { medianMs } from '../harness/job.ts';
import { makeRunnable, openDevice } from '../ours/compile.ts';
import { buildProblem } from '../ours/problems.ts';
import type { Backend } from '../targets.ts';
import { standard } from '../workloads.ts';

const workload = standard['convnet-train'];
const device = await openDevice(process.argv[2] as Backend);
const { call } = await makeRunnable(await buildProblem(workload), device, workload.learningRate);
await medianMs(call, 300);

process.on('message', async (durationMs: number) => {
  const start = performance.now();
  let steps = 0;
  do {
    await call();
    steps++;
  } while (performance.now() - start < durationMs);
  process.send?.((1000 * steps) / (performance.now() - start));
});
process.send?.(0);
