// A Wasm device as a page opens it.
import test from 'ava';
import { grad, ones, scan, spec, tensor, trace } from 'tracefuse';
import { attention, conv, convTranspose } from 'tracefuse/nn';
import { baselineCompiler } from '../../compiler/baseline.ts';
import { engineFor } from '../../device/engine.ts';
import { productsIn } from '../../ir/products.ts';
import { createWasmBackend } from '../../runtime/wasm/backend.ts';
import { deviceFor } from '../../tracer/devices/device.ts';

function open(t) {
  const backend = createWasmBackend({ threads: 1 });
  t.teardown(() => backend.dispose());
  return deviceFor(engineFor(backend, baselineCompiler(backend.target)));
}

const isBaseline = ({ engine }) => engine.compiler.isBaseline;

test('work with no product needs no other compiler', async (t) => {
  const device = open(t);
  const x = await device.put(tensor([3, 1, 2]));
  t.is(String(x.sort().cumSum(0)), 'Tensor f32[3] on wasm [1, 3, 6]');
  await import('../../compiler/optimising.ts');
  await new Promise(setImmediate);
  t.true(isBaseline(device));
});

test('a small product gives its values at once, and sends for the optimising compiler', async (t) => {
  const device = open(t);
  const x = await device.put(tensor([1, 2, 3, 4]).reshape([2, 2]));
  const square = () => String(x.matmul(x).reshape([4]));
  t.is(square(), 'Tensor f32[4] on wasm [7, 10, 15, 22]');
  t.true(isBaseline(device));
  // Reads that never have to wait must still let it arrive.
  while (isBaseline(device)) await x.data();
  t.is(square(), 'Tensor f32[4] on wasm [7, 10, 15, 22]');
});

test('a large product waits for it, and later calls keep their order', async (t) => {
  const device = open(t);
  const x = await device.put(ones([600, 600]));
  const total = x.matmul(x).mean();
  x.assign(x.mul(2));
  t.regex(String(total), /await its array/);
  t.deepEqual([await total.item(), await x.mean().item()], [600, 2]);
  t.false(isBaseline(device));
});

test('compile waits for it, so named axes work from the first call', async (t) => {
  const device = open(t);
  const run = await trace((x) => x.matmul(x.transpose()).sum(), spec(['n', 2])).compile({ device });
  t.is(await (await run(ones([3, 2]))).item(), 18);
});

test('products are counted through gradients, loops and attention', (t) => {
  const count = (f, ...shapes) => productsIn(trace(f, ...shapes.map((shape) => spec(shape))).graph);
  const [image, filters] = [
    [2, 4, 9],
    [4, 4, 3],
  ];
  t.is(count(conv, image, filters), 2 * 7 * 4 * 4 * 3);
  t.is(count(convTranspose, image, filters), 2 * 9 * 4 * 4 * 3);
  const ofFilters = (x, w) => grad((w) => conv(x, w).square().sum())(w);
  t.is(count(ofFilters, image, filters), 2 * count(conv, image, filters));
  const steps = (h, xs) => scan((h, x) => [h.matmul(x), null], h, xs)[0];
  t.is(count(steps, [2, 3], [10, 3, 3]), 10 * 2 * 3 * 3);
  t.is(count(attention, [1, 2, 5, 8], [1, 2, 7, 8], [1, 2, 7, 4]), 2 * 5 * 7 * (8 + 4));
});
