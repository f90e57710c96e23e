import test from 'ava';
import { readNpy, readSafetensors, writeNpy, writeSafetensors } from '../../formats/index.ts';
import { grad, randn, seed, spec, tensor, trace } from '../../tracer/index.ts';
import { devices, prepareDevices } from '../support/devices.ts';

await prepareDevices();
seed(0);

for (const device of devices.filter((each) => each === 'native' || each === 'wasm')) {
  test.serial(
    `with precision 'bf16', each product is off by at most two roundings, on ${device}`,
    async (t) => {
      for (const [depth, columns] of [
        [256, 192],
        [1101, 133],
      ]) {
        const products = (x, w, g) => [
          x.matmul(w.transpose()),
          ...grad(([a, b]) => a.matmul(b.transpose()).mul(g).sum())([x, w]),
        ];
        const specs = [spec(['n', depth]), spec([columns, depth]), spec(['n', columns])];
        const [rounding, exact] = await Promise.all(
          ['bf16', 'f32'].map((precision) =>
            trace(products, ...specs).compile({ device, precision }),
          ),
        );
        for (const rows of [1, 64, 77, 601]) {
          const inputs = [randn([rows, depth]), randn([columns, depth]), randn([rows, columns])];
          const [found, wanted] = [await rounding(...inputs), await exact(...inputs)];
          const masses = await exact(...inputs.map((x) => x.abs()));
          for (const [i, y] of found.entries()) {
            // Errors that are independent add up to far less than their bound.
            const error = y.sub(wanted[i]).abs().div(masses[i]);
            const [worst, usual] = [await error.max().item(), await error.mean().item()];
            t.true(
              worst < 2 ** -7 && usual < (rows > 1 ? 5e-4 : 2 ** -8),
              `${rows} rows, result ${i}: ${worst}, ${usual}`,
            );
          }
        }
      }
    },
  );
}

test('bytes and narrow floats meet other dtypes as in NumPy, and sums of bytes do not wrap', async (t) => {
  const of = (dtype) => tensor([100], dtype);
  const pairs = ['u8 i8', 'u8 u32', 'i8 i32', 'bf16 f16', 'bf16 i32', 'bf16 f32'].map((pair) =>
    pair.split(' '),
  );
  t.deepEqual(
    pairs.map(([x, y]) => of(x).add(of(y)).dtype),
    ['i32', 'u32', 'i32', 'f32', 'bf16', 'f32'],
  );
  t.deepEqual([await of('u8').add(200).item(), await of('u8').add(256).item()], [44, 356]);
  t.is(await tensor([200, 200], 'u8').sum().item(), 400);
  const bytes = Uint8Array.of(1, 2, 255);
  t.deepEqual([tensor(bytes).dtype, await tensor(bytes, { dtype: 'u8' }).data()], ['i32', bytes]);
  t.throws(() => tensor(bytes, 'i8'), { message: /255/ });
  await t.throwsAsync(trace((x) => x).compile({ precision: 'f16' }), {
    message: /'f32' or 'bf16'/,
  });
});

test('readers widen, unless they are told to keep the dtype', async (t) => {
  const tensors = {
    a: tensor([1.5, -2, 3e38], 'bf16'),
    b: tensor([1, 2, 255], 'u8'),
    c: tensor([-128], 'i8'),
  };
  const file = await writeSafetensors(tensors);
  for (const [options, dtypes] of [
    [undefined, ['f32', 'i32', 'i32']],
    [{ keepDtype: true }, ['bf16', 'u8', 'i8']],
  ]) {
    const read = await readSafetensors(file, options);
    t.deepEqual(
      Object.values(read).map(({ dtype }) => dtype),
      dtypes,
    );
    for (const name of ['a', 'b', 'c'])
      t.deepEqual(await read[name].array(), await tensors[name].array());
    t.is((await readNpy(await writeNpy(tensors.b), options)).dtype, dtypes[1]);
  }
  await t.throwsAsync(writeNpy(tensors.a), { message: /NumPy has no bf16/ });
});
