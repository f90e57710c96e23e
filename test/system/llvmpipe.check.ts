import test from 'ava';
import { createWebGpuBackend } from '../../runtime/webgpu/backend.ts';
import { disagreement } from '../codegen/agree.ts';
import { checkCandidates, contractions } from '../codegen/candidates.ts';
import { cases } from '../codegen/cases.ts';
import { openSubject } from '../fuzz/backends.ts';
import { wrongUpdates } from '../fuzz/updates.ts';
import { approximated, measure } from '../ops/accuracy.ts';
import { nameOf } from '../ops/case.ts';

// `npm test` meets only SwiftShader. Mesa optimises floats differently, and limits loops.
process.env.TRACEFUSE_WEBGPU_DRIVER = 'llvmpipe';

const backends = {
  'software schedules': await createWebGpuBackend(),
  'hardware schedules': await createWebGpuBackend({ target: { hardware: true } }),
};

for (const [schedules, backend] of Object.entries(backends)) {
  for (const [name, graph] of Object.entries(contractions)) {
    test.serial(
      `every candidate of the ${schedules} is right on ${name}`,
      checkCandidates,
      backend,
      graph,
    );
  }
  for (const [name, graph] of Object.entries(cases)) {
    test.serial(`the ${schedules} agree with the reference on ${name}`, async (t) => {
      t.is(await disagreement(backend, graph), undefined);
    });
  }
}

test.serial('f32 functions keep their error bounds', async (t) => {
  const errors = await measure('webgpu', 100_000);
  t.deepEqual(approximated.filter((op) => errors[nameOf(op)] > op.ulps).map(nameOf), []);
});

test.serial('joined updates agree with the reference', async (t) => {
  t.deepEqual(await wrongUpdates(await openSubject('webgpu'), 20), []);
});
