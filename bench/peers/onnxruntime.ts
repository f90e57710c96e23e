import type { InferenceSession as Session } from 'onnxruntime-node';
import { onnxRuntimeFor } from '../harness/install.ts';
import { currentJob, measure, report } from '../harness/job.ts';
import { readTensors } from './tensors.ts';

const job = currentJob();
const { InferenceSession, Tensor } = await onnxRuntimeFor(job.backend);
const measurement = await measure(job, async () => {
  const tensors = readTensors(job.tensorFile, ({ shape, values }) =>
    values instanceof Int32Array
      ? new Tensor('int64', BigInt64Array.from(values, BigInt), shape)
      : new Tensor('float32', values, shape),
  );
  let session: Session | undefined;
  return async () => {
    // Making the session is ONNX Runtime's compiling, so it belongs to the first call.
    session ??= await InferenceSession.create(job.onnxFile, { intraOpNumThreads: 2 });
    const feeds = Object.fromEntries(session.inputNames.map((name) => [name, tensors[name]]));
    return (await session.run(feeds))[session.outputNames[0]].data as Float32Array;
  };
});
report(job, measurement);
