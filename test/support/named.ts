import { typeAt } from '../../ir/named.ts';
import { sizeOf } from '../../ir/types.ts';
import { arange, rand, seed, tensor, trace, treeLeaves, valueAndGrad } from '../../tracer/index.ts';
import { assertClose } from './devices.ts';

/** Small values with ties, exact in every float. */
export function sample(shape, dtype = 'f32', seed = 1) {
  const values = Array.from(
    { length: sizeOf(shape) },
    (_, i) => (((i + seed) * 7919 * seed) % 23) - 9,
  );
  const scaled = values.map((value) => (dtype.startsWith('f') ? value / 8 : Math.abs(value) % 4));
  return tensor(scaled, { shape, dtype });
}

/**
 * Compiles `f` once for specs with named axes. At each of `lengths` it must give what the reference
 * device gives for those exact shapes, or fail where that does.
 */
export async function checkAtLengths(
  t,
  f,
  specs,
  lengths,
  { device = 'wasm', tolerance = 2e-4, label = '' } = {},
) {
  const [named, exact] = [
    await trace(f, ...specs).compile({ device }),
    await trace(f).compile({ device: 'reference' }),
  ];
  let compared = 0;
  for (const given of lengths) {
    const sizes = new Map(Object.entries(given));
    const args = specs.map((type, i) => sample(typeAt(type, sizes).shape, type.dtype, i + 1));
    const place = `${label} at ${JSON.stringify(given)}`;
    const run = async (compiled) => (
      seed(1),
      [treeLeaves(await compiled(...args)), await rand([2]).data()]
    );
    const expected = await run(exact).catch(() => undefined);
    if (!expected) {
      await t.throwsAsync(named(...args), undefined, place);
      continue;
    }
    const [actual, nextDraw] = await run(named);
    t.deepEqual([actual.length, nextDraw], [expected[0].length, expected[1]], place);
    for (const [i, leaf] of actual.entries())
      await assertClose(t, leaf, expected[0][i], tolerance, `${place}, result ${i}:`);
    compared++;
  }
  t.true(compared > 0, `${label} was compared at no lengths`);
  t.is(named.stats.traces, 1, label);
  named.dispose();
  exact.dispose();
}

/** `f`'s result, and the gradient of a weighted sum of it by the floats among its arguments and `closed`. */
export function withGradient(f, closed = {}) {
  return (...args) => {
    const weighted = ([layer, inputs]) => {
      const [y] = treeLeaves(f(...inputs, layer));
      const weights = arange(y.size).mod(5).add(2).div(8).reshape(y.shape);
      return [y.cast('f32').mul(weights).sum(), y];
    };
    const [[, y], gradients] = valueAndGrad(weighted)([closed, args]);
    return [y, gradients];
  };
}
