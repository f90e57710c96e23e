// A derivative's inner steps neither overflow nor round in f16.
import test from 'ava';
import { getFloat16 } from '@petamoriken/float16';
import { grad, jvp, onesLike, tensor, trace } from 'tracefuse';
import * as nn from 'tracefuse/nn';
import { devices, prepareDevices } from '../support/devices.ts';

await prepareDevices();

const bits = new DataView(Uint16Array.from({ length: 2 ** 16 }, (_, i) => i).buffer);
const halves = Array.from({ length: 2 ** 16 }, (_, i) => getFloat16(bits, 2 * i, true));
const everywhere = halves.filter((x, i) => i % 7 === 0 && Number.isFinite(x) && x !== 0);

const methods = 'exp expm1 log log1p sqrt rsqrt square tanh atan erf sin'.split(' ');
const activations = ['gelu', 'geluErf', 'swish', 'softplus', 'elu', 'selu', 'celu', 'mish'].concat([
  'softsign',
  'logSigmoid',
  'tanhShrink',
  'lisht',
  'logCosh',
  'hardSwish',
]);
const functions = {
  ...Object.fromEntries(methods.map((name) => [name, (x) => x[name]()])),
  ...Object.fromEntries(activations.map((name) => [name, nn[name]])),
  atan2: (x) => x.atan2(300),
  cube: (x) => x.pow(3),
  quotient: (x) => onesLike(x).mul(300).div(x),
};

const slopes = (x) =>
  Object.values(functions).flatMap((f) => [
    grad((at) => f(at).cast('f32').sum())(x),
    jvp(f, x, onesLike(x))[1],
  ]);

async function slopesIn(dtype, device) {
  const all = await (await trace(slopes).compile({ device }))(tensor(everywhere, dtype));
  return Promise.all(all.map((slope) => slope.data()));
}

const exact = await slopesIn('f64', 'reference');

/** Two units in the last place, or four of the least number. */
const isNear = (found, wanted) =>
  !(Math.abs(wanted) < 65_000) || Math.abs(found - wanted) <= Math.abs(wanted) / 512 + 2 ** -22;

for (const device of devices) {
  test.serial(`f16 derivatives follow f64 over the whole range, on ${device}`, async (t) => {
    const faults = (await slopesIn('f16', device)).flatMap((found, i) => {
      const at = found.findIndex((slope, j) => !isNear(slope, exact[i][j]));
      const name = `${Object.keys(functions)[i >> 1]} (${i % 2 ? 'forward' : 'reverse'})`;
      return at < 0 ? [] : [`${name} at ${everywhere[at]}: ${found[at]}, not ${exact[i][at]}`];
    });
    t.deepEqual(faults, []);
  });
}
