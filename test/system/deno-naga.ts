// Runs under Deno, whose WebGPU compiles by Naga. Its adapter is made to pass for hardware.
import assert from 'node:assert/strict';
import { getDevice, gpuDevice, ones, toGpuDevice } from '../../tracer/index.ts';
import { openSubject } from '../fuzz/backends.ts';
import { search } from '../fuzz/search.ts';
import { wrongUpdates } from '../fuzz/updates.ts';
import { tests } from './deno-ava.ts';

const request = navigator.gpu.requestAdapter.bind(navigator.gpu);
navigator.gpu.requestAdapter = async (options) =>
  Object.defineProperty(await request(options), 'info', {
    value: { description: 'In place of a GPU' },
  });

const device = await gpuDevice({ force: true });
assert.equal(getDevice(await device.put(ones([1]))).kind, 'webgpu');
console.log(
  'features:',
  ...['shader-f16', 'subgroups'].filter((name) => toGpuDevice(device).features.has(name)),
);

await import('../ops/table.test.ts');
const onGpu = tests.filter(([title]) => title.endsWith('webgpu'));
const failures = [];
for (const [title, body] of onGpu)
  await body().catch(({ message }) => failures.push(`${title}: ${message}`));
for (const named of [false, true]) {
  const { failure } = await search({
    count: 40,
    seed: 1,
    subjects: [await openSubject('webgpu')],
    named,
  });
  if (failure) failures.push(failure);
}
const updates = await wrongUpdates(await openSubject('webgpu'), 30);
if (updates.length > 0) failures.push(`Joined updates are wrong with the seeds ${updates}.`);
console.log(failures.join('\n') || `${onGpu.length} tables agree`);
process.exit();
