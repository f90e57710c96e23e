// Writes the weights and data from which the peers start.
import { existsSync, writeFileSync } from 'node:fs';
import { trace, type Tensor } from 'tracefuse';
import { writeSafetensors } from 'tracefuse/formats';
import { currentJob } from '../harness/job.ts';
import { buildProblem } from './problems.ts';

const { workload, tensorFile, onnxFile } = currentJob();
const { model, weights, inputs, compute } = await buildProblem(workload, onnxFile);
await writeSafetensors(tensorFile, { ...weights, ...inputs });

if (!workload.learningRate && !existsSync(onnxFile)) {
  const { exportOnnx } = await import('tracefuse/onnx');
  const traced = trace((...batch: Tensor[]) => compute(model, ...batch), ...Object.values(inputs));
  writeFileSync(onnxFile, await exportOnnx(traced, { inputNames: Object.keys(inputs) }));
}
