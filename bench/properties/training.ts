// What the training loop costs beyond its step, and what a second process gains.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { rand, randInt } from 'tracefuse';
import { adam, DataLoader, setup, train, type Hooks } from 'tracefuse/train';
import { makeRunnable } from '../ours/compile.ts';
import { buildProblem } from '../ours/problems.ts';
import { classCount, standard } from '../workloads.ts';
import { median, medianRatio, type Findings, type Setting } from './finding.ts';

const batchSize = 128;
const stepsPerEpoch = 20;
const epochs = 30;

export async function* loop({ device }: Setting): Findings {
  const workload = standard['convnet-train'];
  const bare = await makeRunnable(await buildProblem(workload), device, workload.learningRate);
  const { model, compute } = await buildProblem(workload);
  const count = batchSize * stepsPerEpoch;
  const data = [rand([count, 1, 28, 28]), randInt(0, classCount, [count])];

  // Epochs of `train` and of the bare step take turns, so that both meet the same machine.
  const ratios: number[] = [];
  const liveBytes: number[] = [];
  let began = 0;
  const timer: Hooks = {
    async onEpoch() {
      const ended = performance.now();
      for (let step = 0; step < stepsPerEpoch; step++) await bare.call();
      ratios.push((ended - began) / (performance.now() - ended));
      liveBytes.push(device.memory().liveBytes);
      began = performance.now();
    },
  };
  const batches = new DataLoader(data, { batchSize, shuffle: true });
  const opt = setup(adam({ lr: workload.learningRate }), model!);
  await train(compute, model!, batches, opt, {
    epochs,
    device,
    callbacks: [timer],
    progress: false,
  });

  yield {
    measure: 'convnet-train in `train`, over the bare step',
    value: median(ratios.slice(1)),
    atMost: 1.1,
  };
  yield {
    measure: 'Device memory in the last epoch, over the second',
    value: liveBytes[epochs - 1] / liveBytes[1],
    atMost: 1.01,
  };
}

export async function* ranks({ backend }: Setting): Findings {
  const script = fileURLToPath(new URL('./rank.ts', import.meta.url));
  const launch = 'mpiexec.mpich -launcher fork -hosts 127.0.0.1 -iface lo -genv UCX_TLS sm,self -n';
  async function stepMs(count: number): Promise<number> {
    const [command, ...flags] = `${launch} ${count}`.split(' ');
    const rank = [process.execPath, '--import=tsx', script, backend];
    const env = { ...process.env, TRACEFUSE_THREADS: '1' };
    return Number((await promisify(execFile)(command, [...flags, ...rank], { env })).stdout);
  }

  yield {
    measure: 'convnet-train on two one-thread ranks, speed over one',
    value: await medianRatio(
      5,
      () => stepMs(1),
      () => stepMs(2),
    ),
    atLeast: 1.7,
  };
}
