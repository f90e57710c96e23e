import { InferenceSession, Tensor } from 'onnxruntime-node';
import { currentJob, measure, report } from '../harness/job.ts';
import { readTensors } from './tensors.ts';

const job = currentJob();
const measurement = await measure(job, async () => {
  const tensors = readTensors(
    job.tensorFile,
    ({ shape, values }) => new Tensor('float32', values as Float32Array, shape),
  );
  let session: InferenceSession | undefined;
  return async () => {
    // Making the session is ONNX Runtime's compiling, so it belongs to the first call.
    session ??= await InferenceSession.create(job.onnxFile, { intraOpNumThreads: 2 });
    const feeds = Object.fromEntries(session.inputNames.map((name) => [name, tensors[name]]));
    return (await session.run(feeds))[session.outputNames[0]].data as Float32Array;
  };
});
report(job, measurement);
