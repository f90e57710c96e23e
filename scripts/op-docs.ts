// Rewrites the tables of docs/ops.md. With --measure, first measures the error of the f32 functions.
import { writeFileSync } from 'node:fs';
import { measure } from '../test/ops/accuracy.ts';
import { currentPage, measuredFile, pageFile, type Measured } from '../test/ops/page.ts';
import { cpuDevice, gpuDevice } from '../tracer/index.ts';
import { createWebGpuBackend } from '../runtime/webgpu/backend.ts';

const samples = 1_000_000;

async function measureAll(): Promise<Measured> {
  const ulps: Measured['ulps'] = {};
  for (const backend of ['wasm', 'native'] as const) {
    ulps[backend] = await measure(await cpuDevice({ backend }), samples);
  }
  for (const driver of ['llvmpipe', 'swiftshader']) {
    process.env.TRACEFUSE_WEBGPU_DRIVER = driver;
    const { device } = await createWebGpuBackend();
    ulps[`webgpu (${driver})`] = await measure(await gpuDevice({ device }), samples);
  }
  return { samples, ulps };
}

if (process.argv.includes('--measure')) {
  const rounded = (_: string, value: unknown): unknown =>
    typeof value === 'number' ? Math.ceil(value * 100) / 100 : value;
  writeFileSync(measuredFile, `${JSON.stringify(await measureAll(), rounded, 2)}\n`);
}
writeFileSync(pageFile, await currentPage());
