import test from 'ava';
import { reportOnGpu } from '../../compiler/report/gpu.ts';
import { attention, logSoftmax } from '../../nn/index.ts';
import { spec, trace } from '../../tracer/index.ts';
import { gpu } from './gpu.ts';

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

test('a transpose, and a sum down columns, use all that they fetch', async (t) => {
  const [transpose] = await reportOf((x) => x.transpose(), [256, 512]);
  t.like(transpose, { globalBytes: 8 * 256 * 512, coalescing: 1 });
  const [sum] = await reportOf((x) => x.sum(0), [128, 64]);
  t.like(sum, { globalBytes: 4 * (128 + 8) * 64, coalescing: 1 });
});

test('one query reads a full cache once, whatever its position is said to be', async (t) => {
  const cache = spec([1, 4, 2048, 64]);
  const attend = (q, k, v, offset) => attention(q, k, v, { causal: true, offset });
  const { graph } = trace(attend, spec([1, 4, 1, 64]), cache, cache, spec([], 'i32'));
  const [kernel] = await reportOnGpu(graph, gpu);
  // 32 parts of 64 keys for each head, and a team of 64 that takes 32 keys in a round.
  t.like(kernel, { invocations: 4 * 32 * 64, serialSteps: 2, faults: [] });
  t.is(Math.round(kernel.globalBytes / 2 ** 20), (2 * 4 * 2048 * 64 * 4) / 2 ** 20);
});
