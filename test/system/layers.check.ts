import test from 'ava';
import { assertMatchesPyTorch, groups } from '../nn/pytorch-cases.ts';
import { devices, prepareDevices } from '../support/devices.ts';

test.before(() => prepareDevices());

for (const group of Object.keys(groups)) {
  for (const device of devices) {
    test.serial(`${group} match PyTorch on ${device}`, (t) =>
      assertMatchesPyTorch(t, group, device),
    );
  }
}
