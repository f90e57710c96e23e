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
