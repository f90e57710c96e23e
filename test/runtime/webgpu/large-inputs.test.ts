import test from 'ava';
import { bf16, Embedding, quantize } from '../../../nn/index.ts';
import { gpuDevice, grad, randn, spec, tensor, trace } from '../../../tracer/index.ts';
import { assertClose } from '../../support/devices.ts';
import { prepareWebGpu } from '../../support/webgpu.ts';

await prepareWebGpu();
const device = await gpuDevice({ software: true, target: { maxBindingBytes: 2 ** 17 } });
const table = new Embedding(5000, 32);

for (const [form, words] of Object.entries({
  f32: table,
  bf16: bf16(table),
  '8 bits': quantize(table),
})) {
  test.serial(
    `a table in ${form} past the binding limit is looked up and multiplied in parts`,
    async (t) => {
      const f = (ids, x) => {
        const logits = (h) => h.matmul(words.weight.transpose());
        return [words.forward(ids), logits(x), grad((h) => logits(h).sin().sum())(x)];
      };
      const inputs = [
        tensor([0, 1023, 1024, 2048, 4096, 4999, -1, -5000, 5000, -5001], 'i32'),
        randn([2, 32]),
      ];
      const [parted, whole] = await Promise.all(
        [device, 'wasm'].map(async (on) =>
          (await trace(f, spec(['n'], 'i32'), inputs[1]).compile({ device: on }))(...inputs),
        ),
      );
      for (const [i, result] of parted.entries()) await assertClose(t, result, whole[i], 1e-3);
    },
  );
}

test.serial('other uses of it are refused with what to do', async (t) => {
  await t.throwsAsync(trace((x) => x.exp().sum(), table.weight).compile({ device }), {
    message: /f32\[5000,32\] is over .* 131072 bytes.*fewer bits/,
  });
});
