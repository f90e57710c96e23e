import test from 'ava';
import { spec } from '../../tracer/index.ts';
import { devices, prepareDevices } from '../support/devices.ts';
import { checkAtLengths, withGradient } from '../support/named.ts';
import { arrayCases } from './array-cases.ts';
import { isDifferentiable, nameOf, runOnFloats, takes } from './case.ts';
import { elementwiseCases } from './elementwise-cases.ts';

await prepareDevices();
console.warn = () => {};

const specs = [spec(['rows', 'columns']), spec(['rows', 'columns'])];

/** The least, primes, and both sides of each vector width and tile. */
const lengths = [
  [1, 1],
  [2, 3],
  [3, 2],
  [5, 4],
  [7, 9],
  [6, 15],
  [13, 16],
  [15, 17],
  [2, 33],
  [29, 3],
  [3, 65],
].map(([rows, columns]) => ({ rows, columns }));

for (const device of devices) {
  for (const [group, cases] of Object.entries(arrayCases)) {
    test.serial(`${group}, with named axes, ${device}`, async (t) => {
      for (const op of cases) {
        // With no axis it cannot tell which lengths are 1, and is refused.
        const run =
          nameOf(op) === 'squeeze'
            ? (x) => x.slice([1, 2]).squeeze(0)
            : (x, y) => runOnFloats(op, x, y);
        // Derivatives are made of the same ops, so the slow compilers need not see them.
        const f =
          isDifferentiable(op) && device === 'wasm' ? withGradient((x, y) => run(x, y)) : run;
        // These pair a slice with fixed indices, and a named axis does not broadcast at length 1.
        const taken = ['takeAlong', 'scatterAdd'].includes(nameOf(op)) ? lengths.slice(1) : lengths;
        await checkAtLengths(t, f, specs, taken, { device, label: op.usage });
      }
    });
  }

  test.serial(`elementwise ops, with named axes, ${device}`, async (t) => {
    const cases = elementwiseCases.filter((op) => takes(op, 'f32'));
    const all = (x, y) => cases.map((op) => op.run(x, y.slice([0, 1])));
    await checkAtLengths(t, all, specs, lengths, { device });
  });
}
