import test from 'ava';
import fc from 'fast-check';
import { printGraph } from '../../ir/text/print.ts';
import { createWasmBackend } from '../../runtime/wasm/backend.ts';
import { createWebGpuBackend } from '../../runtime/webgpu/backend.ts';
import { prepareWebGpu } from '../support/webgpu.ts';
import { disagreement } from './agree.ts';
import { cases } from './cases.ts';
import { largeGraphs } from './large-graphs.ts';

await prepareWebGpu();
const backends = {
  wasm: createWasmBackend({ threads: 2 }),
  webgpu: await createWebGpuBackend({ target: { maxBindings: 8 } }),
};

for (const [device, backend] of Object.entries(backends)) {
  for (const [name, graph] of Object.entries(cases)) {
    test.serial(`${device} agrees with the reference on ${name}`, async (t) => {
      t.is(await disagreement(backend, graph), undefined);
    });
  }
}

test.serial('wasm agrees with the reference on random large shapes', async (t) => {
  for (const graph of fc.sample(largeGraphs, { seed: 1, numRuns: 40 })) {
    t.is(await disagreement(backends.wasm, graph), undefined, printGraph(graph));
  }
});
