import test from 'ava';
import { arange, tensor, trace, zeros } from '../../tracer/index.ts';
import { devices, prepareDevices } from '../support/devices.ts';

await prepareDevices();

for (const device of devices) {
  test.serial(
    `data fills the caller's array, and no more of its buffer, on ${device}`,
    async (t) => {
      const dtypes = ['f32', 'f16', 'bf16', 'i32', 'u8', 'bool'];
      const cast = await trace((x) => dtypes.map((dtype) => x.cast(dtype))).compile({ device });
      for (const result of await cast(arange(1001).mod(7))) {
        const expected = await result.data();
        const whole = new expected.constructor(1003).fill(9);
        const into = whole.subarray(1, -1);
        t.is(await result.data({ into }), into);
        t.deepEqual([...whole], [9, ...expected, 9], result.dtype);
        into.fill(3);
        t.deepEqual(await result.data(), expected);
      }
    },
  );
}

test.serial('threads share a large read, unless they are busy', async (t) => {
  const size = 2 ** 20 + 77;
  const expected = Int32Array.from({ length: size }, (_, i) => 3 * i);
  const triple = await trace((x) => x.mul(3)).compile({ device: 'native' });
  const square = await trace((x) => x.matmul(x)).compile({ device: 'native' });
  const [result, large] = [await triple(arange(size, 'i32')), zeros([1200, 1200])];
  await square(large);
  for (const occupy of [() => {}, () => square(large)]) {
    const running = occupy();
    const reads = [result.data(), result.data({ into: new Int32Array(size) })];
    for (const read of await Promise.all(reads))
      t.true(read.length === size && read.every((x, i) => x === expected[i]));
    await running;
  }
});

test('what is filled in is the value as of the call', async (t) => {
  for (const [x, expected] of [
    [tensor([1, 2]), [1, 2]],
    [zeros([2]), [0, 0]],
  ]) {
    const reading = x.data({ into: Float32Array.of(7, 7) });
    x.assign(5);
    t.deepEqual([...(await reading)], expected);
  }
});

test('an array of another kind or length is refused', async (t) => {
  for (const into of [new Int32Array(2), new Float32Array(3), [0, 0], null])
    await t.throwsAsync(tensor([1, 2]).data({ into }), {
      message: /must be Float32Array\(2\), not/,
    });
});
