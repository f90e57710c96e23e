import test from 'ava';
import { create } from 'webgpu';
import { loadProgram } from '../../../runtime/index.ts';
import { full, gpuDevice, spec, trace } from '../../../tracer/index.ts';

// Neither software driver has the feature. Dawn's null backend compiles shaders, but runs none.
// The instance is a global because a device dies with it.
globalThis.gpu = create(['backend=null']);
const open = async (requiredFeatures) =>
  (await globalThis.gpu.requestAdapter()).requestDevice({ requiredFeatures });
const [withF16, plain] = [await open(['shader-f16']), await open([])];

const compiled = await trace(
  (x, y) => [x.add(x), x.matmul(y), full([3], Infinity, 'f16')],
  spec([7, 5], 'f16'),
  spec([5, 3], 'f16'),
).compile({ device: await gpuDevice({ device: withF16 }) });

test.after.always(() => [withF16, plain].forEach((device) => device.destroy()));

test('with shader-f16, halves are stored without atomics, in valid WGSL', async (t) => {
  t.regex(compiled.source(), /enable f16;/);
  t.notRegex(compiled.source(), /atomic/);
  await t.notThrowsAsync(loadProgram(await compiled.serialize(), { device: withF16 }));
});

test('a GPU without the feature refuses such a program, unless it is portable', async (t) => {
  await t.throwsAsync(loadProgram(await compiled.serialize(), { device: plain }), {
    message: /needs shader-f16/,
  });
  const portable = await compiled.serialize({ portable: true });
  await t.notThrowsAsync(loadProgram(portable, { device: plain }));
});
