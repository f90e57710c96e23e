import test from 'ava';
import { reportOnGpu } from '../../compiler/report/gpu.ts';
import { logSoftmax } from '../../nn/index.ts';
import { spec, trace } from '../../tracer/index.ts';

const gpu = {
  language: 'wgsl',
  hardware: true,
  maxBindings: 8,
  maxBindingBytes: 2 ** 30,
  maxWorkgroupSize: 256,
  maxWorkgroupBytes: 2 ** 14,
  features: [],
};
const reportOf = (f, ...shapes) =>
  reportOnGpu(trace(f, ...shapes.map((shape) => spec(shape))).graph, gpu);

test('an addition takes four neighbours at a time, and moves 12 bytes for each', async (t) => {
  const [kernel] = await reportOf((x, y) => x.add(y), [65_536], [65_536]);
  t.like(kernel, {
    invocations: 16_384,
    serialSteps: 1,
    bytesPerFlop: 12,
    coalescing: 1,
    workgroupBytes: 0,
    faults: [],
  });
});

test('a slice with a step of 8 uses an eighth of what it fetches', async (t) => {
  const [kernel] = await reportOf((x) => x.slice([0, 65_536, 8]), [65_536]);
  // Each element is 4 bytes of a sector of 32, and is written as 4 more.
  t.like(kernel, { globalBytes: 8 * 8192, coalescing: 8 / 36, faults: ['uncoalesced'] });
});

test('a matmul in squares of 32 reads each operand once for each square', async (t) => {
  const [kernel] = await reportOf((x, y) => x.matmul(y), [512, 512], [512, 512]);
  t.like(kernel, {
    invocations: (512 / 4) ** 2,
    globalBytes: 4 * 512 ** 2 * (2 * (512 / 32) + 1),
    faults: [],
  });
});

test('a sum down a few long columns is idle', async (t) => {
  const [kernel] = await reportOf((x) => x.cumSum(0), [4096, 64]);
  t.like(kernel, { invocations: 16, serialSteps: 4096, coalescing: 1, faults: ['idle'] });
});

test('long rows are shared by a team, in one kernel', async (t) => {
  const reports = [
    await reportOf((x) => x.cumSum(), [64, 4096]),
    await reportOf((x) => logSoftmax(x), [512, 50_257]),
  ];
  for (const kernels of reports)
    t.deepEqual(
      kernels.map(({ faults }) => faults),
      [[]],
    );
});
