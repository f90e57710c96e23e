// Makes the driver here pass for a hardware GPU that adds where it should multiply, and runs on 'auto'.
import { findAdapter } from '../../runtime/webgpu/adapters.ts';
import { ones, trace } from '../../tracer/index.ts';

const { adapter } = await findAdapter({});

async function requestDevice(description) {
  const device = await adapter.requestDevice(description);
  const create = device.createShaderModule.bind(device);
  return Object.defineProperty(device, 'createShaderModule', {
    value: ({ code }) => create({ code: code.replaceAll(' * r', ' + r') }),
  });
}

const { limits, features } = adapter;
const faulty = { info: { description: 'Faulty' }, limits, features, requestDevice };
Object.defineProperty(globalThis, 'navigator', {
  value: { gpu: { requestAdapter: async () => faulty } },
});

for (const f of [(x) => x.mul(x).sum(), (x) => x.mul(3).sum()]) {
  const compiled = await trace(f).compile({ device: 'auto' });
  console.log(compiled.device.kind, await (await compiled(ones([5]))).item());
}
