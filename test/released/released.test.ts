import test from 'ava';
import { readFileSync } from 'node:fs';
import { tensor } from 'tracefuse';
import { loadCheckpoint } from 'tracefuse/formats';
import { loadProgram } from 'tracefuse/runtime';
import { assertClose, prepareDevices } from '../support/devices.ts';
import { devices, job } from './job.ts';
import { upgradeJob, upgradeNames } from './upgrades.ts';

await prepareDevices();
const read = (name) => readFileSync(new URL(`c56f212/${name}`, import.meta.url));
const expected = JSON.parse(read('expected.json'));

for (const [entry, { values }] of Object.entries(JSON.parse(read('names.json')))) {
  test(`${entry} has every name that it was released with`, async (t) => {
    const exported = await import(entry);
    t.deepEqual(
      values.split(' ').filter((name) => !exported[name]),
      [],
    );
  });
}

for (const device of devices) {
  const { first, prediction, second } = expected[device];

  test.serial(
    `on ${device}, a seed gives the training run that it was released with`,
    async (t) => {
      await assertClose(t, tensor(await (await job(device)).epoch()), first);
    },
  );

  test.serial(`a released checkpoint from ${device} resumes`, async (t) => {
    const { stored, epoch } = await job(device);
    t.deepEqual(await loadCheckpoint(read(`${device}.ckpt`), stored), { note: device });
    await assertClose(t, tensor(await epoch()), second);
  });

  test.serial(`a released program for ${device} runs`, async (t) => {
    const loading = loadProgram(read(`${device}.tfp`));
    if (device === 'native' && `${process.platform}-${process.arch}` !== 'linux-x64') {
      await t.throwsAsync(loading, { message: /built for linux-x64/ });
      return;
    }
    const loaded = await loading;
    await assertClose(t, tensor(await (await loaded((await job(device)).x)).data()), prediction);
    loaded.dispose();
  });
}

for (const name of upgradeNames) {
  test.serial(`a released checkpoint is upgraded, and trains on: ${name}`, async (t) => {
    const { model, opt, x, step } = await upgradeJob(name);
    const file = new URL(`c56f212/${name}.ckpt`, import.meta.url);
    const { y } = await loadCheckpoint(file, { model, opt });
    await assertClose(t, model.forward(x), y, name === 'statistics' ? 2e-3 : 1e-5);
    await step();
    t.is(opt.step, 4);
  });
}
