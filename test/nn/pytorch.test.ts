import test from 'ava';
import { assertMatchesPyTorch, expected, groups } from './pytorch-cases.ts';

test('every case of the fixture is run', (t) => {
  t.deepEqual(Object.values(groups).flatMap(Object.keys).sort(), Object.keys(expected).sort());
});

// test/system/layers.check.ts runs the same cases compiled for every device.
for (const group of Object.keys(groups)) {
  test.serial(`${group} match PyTorch on the reference device`, (t) =>
    assertMatchesPyTorch(t, group, 'reference'),
  );
  test.serial(`${group} match PyTorch outside a trace`, (t) => assertMatchesPyTorch(t, group));
}
