import * as tf from '@tensorflow/tfjs';
import { currentJob, measure, report, type Call } from '../harness/job.ts';
import type { Workload } from '../workloads.ts';
import { imitateBrowser } from './browser.ts';
import { readTensors } from './tensors.ts';
import { crossEntropy, network, toChannelsLast, transformer, type Weights } from './tfjs-models.ts';

const job = currentJob();
if (job.backend === 'webgpu') {
  await imitateBrowser(job.backend);
  await import('@tensorflow/tfjs-backend-webgpu');
} else {
  await import('@tensorflow/tfjs-backend-wasm');
}
if (!(await tf.setBackend(job.backend === 'webgpu' ? 'webgpu' : 'wasm'))) {
  throw new Error(`TensorFlow.js could not start on ${job.backend}.`);
}

function reading(compute: () => tf.Tensor): Call {
  return async () => {
    const result = tf.tidy(compute);
    const values = await result.data();
    result.dispose();
    return values;
  };
}

async function prepare(workload: Workload): Promise<Call> {
  const stored = readTensors(job.tensorFile, ({ shape, values }) => tf.tensor(values, shape));
  if (workload.kind === 'matmul') {
    return reading(() =>
      tf.matMul(stored.a, stored.b, workload.transposed === 'a', workload.transposed === 'b'),
    );
  }
  if (workload.kind !== 'network' && workload.kind !== 'gpt')
    throw new Error(`No ${workload.kind} for TensorFlow.js.`);
  const { x, y, ...initial } =
    workload.kind === 'gpt' ? stored : toChannelsLast(stored, workload.layers);
  const weights: Weights = {};
  for (const [name, weight] of Object.entries(initial)) {
    const isDense = weight.rank === 2 && name.endsWith('.weight') && name !== 'tokens.weight';
    weights[name] = tf.variable(isDense ? tf.transpose(weight) : weight);
  }
  const forward = (): tf.Tensor =>
    workload.kind === 'gpt'
      ? transformer(workload, weights, x)
      : network(workload.layers, weights, x);
  if (!workload.learningRate) return reading(forward);
  const adam = tf.train.adam(workload.learningRate, 0.9, 0.999, 1e-8);
  return reading(() => adam.minimize(() => crossEntropy(forward(), y), true) as tf.Scalar);
}

try {
  report(job, await measure(job, prepare));
} catch (error) {
  const missing = /Kernel '(\w+)' not registered/.exec(String(error));
  if (!missing) throw error;
  report(job, { cannot: `no ${missing[1]}` });
}
// Dawn would keep the process alive.
process.exit(0);
