// One rank of convnet-train, on its share of the batch. Rank 0 prints the median step's milliseconds.
import type { DeviceChoice } from 'tracefuse';
import { initDistributed } from 'tracefuse/distributed';
import { adam, setup, trainStep } from 'tracefuse/train';
import { buildProblem } from '../ours/problems.ts';
import { standard } from '../workloads.ts';
import { median } from './finding.ts';

const world = await initDistributed();
const device = process.argv[2].replace('wasm1', 'wasm') as DeviceChoice;
const workload = standard['convnet-train'];
const { model, compute, inputs } = await buildProblem(workload);
const opt = setup(adam({ lr: workload.learningRate }), model!);
const step = await trainStep(compute, model!, opt, { world, device });
const batch = world.shard(Object.values(inputs));

// A fixed count, since all ranks must take as many steps. The first 50 warm up.
const times: number[] = [];
while (times.length < 150) {
  const began = performance.now();
  await (await step(...batch)).data();
  times.push(performance.now() - began);
}
if (world.rank === 0) console.log(median(times.slice(50)));
