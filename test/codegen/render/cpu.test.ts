import test from 'ava';
import { KernelBuilder } from '../../../codegen/kernel/builder.ts';
import { targetFor } from '../../../ir/target.ts';
import { printKernel } from '../../../codegen/kernel/print.ts';
import { createNativeBackend } from '../../../runtime/native/backend.ts';
import { createWasmBackend } from '../../../runtime/wasm/backend.ts';
import { kernelFaults } from '../../support/cpu-kernels.ts';
import { at } from '../../support/cpu-programs.ts';

test('Wasm gives every instruction and address its meaning', async (t) => {
  t.deepEqual(await kernelFaults(createWasmBackend({ threads: 1 })), []);
  t.deepEqual(await kernelFaults(createWasmBackend({ threads: 2 })), []);
});

test("C gives every instruction and address its meaning, at this processor's width", async (t) => {
  t.deepEqual(await kernelFaults(await createNativeBackend()), []);
});

test('C does so with no instruction set to rely on', async (t) => {
  t.deepEqual(await kernelFaults(await createNativeBackend({ features: [] })), []);
});

test('a kernel prints as a listing', (t) => {
  const b = new KernelBuilder(targetFor(createWasmBackend().target));
  const x = b.memory('argument', 'f32', 64, false);
  const y = b.memory('argument', 'f32', 8);
  const total = b.variable(b.load(at(x, b.task, { count: 4 }), 4));
  b.loop(0, 8, 2, (i) => {
    b.assign(total, b.add(total, b.load(at(x, i, { offset: 5, stride: 2, count: 3 }), 4)));
  });
  b.when(b.compare('lt', b.task, 1), () => b.store(at(y, b.task, { count: 4 }), total));
  t.is(
    printKernel(b.finish(2, 1)),
    `input m0: f32[64]
output m1: f32[8]
parallel r0 in 0..2 {
  r1: f32x4 = m0[r0]
  var r2: f32x4 = r1
  for r3 in 0..8 by 2 {
    r4: f32x4 = m0[r3 + 5, stride 2, first 3]
    r5: f32x4 = add r2, r4
    r2 = r5
  }
  r6: bool = lt r0, 1
  if r6 {
    m1[r0] = r2
  }
}
`,
  );
});
