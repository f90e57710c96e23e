import { Tensor } from '../../tracer/index.ts';
import { prepareWebGpu } from './webgpu.ts';

export type DeviceName = 'reference' | 'wasm' | 'native' | 'webgpu';

/** The devices that tests run on: all of them, or the one that TRACEFUSE_DEVICE names. */
export const devices: DeviceName[] = process.env.TRACEFUSE_DEVICE
  ? [process.env.TRACEFUSE_DEVICE as DeviceName]
  : ['reference', 'wasm', 'native', 'webgpu'];

export async function prepareDevices() {
  if (devices.includes('webgpu')) await prepareWebGpu();
}

function shapeOf(nested) {
  return Array.isArray(nested) ? [nested.length, ...(nested.length ? shapeOf(nested[0]) : [])] : [];
}

/**
 * Asserts the same shape, and values within `tolerance` (relative above 1). NaN and the
 * infinities must match exactly. A typed array has no shape to compare, only a length.
 */
export async function assertClose(t, actual: Tensor, expected, tolerance = 1e-5, label = '') {
  const isTensor = expected instanceof Tensor;
  const isFlat = ArrayBuffer.isView(expected);
  const got = await actual.data();
  const wanted = isTensor ? await expected.data() : isFlat ? expected : [expected].flat(Infinity);
  if (!isFlat) t.deepEqual(actual.shape, isTensor ? expected.shape : shapeOf(expected), label);
  t.is(got.length, wanted.length, label);
  const wrong = got.findIndex((value, i) => {
    const target = Number(wanted[i]);
    if (!Number.isFinite(target)) return !Object.is(value, target);
    return !(Math.abs(value - target) <= tolerance * Math.max(1, Math.abs(target)));
  });
  t.is(wrong, -1, `${label} element ${wrong} is ${got[wrong]}, not ${wanted[wrong]}`.trim());
}
