// Usage, in a checkout of a release: tsx test/released/write.ts FOLDER
import { writeFileSync } from 'node:fs';
import { saveCheckpoint } from 'tracefuse/formats';
import { devices, job } from './job.ts';

const folder = process.argv[2];
const expected = {};
for (const device of devices) {
  const { x, stored, compile, epoch } = await job(device);
  const first = await epoch();
  const predict = await compile();
  writeFileSync(`${folder}/${device}.tfp`, await predict.serialize({ portable: true }));
  await saveCheckpoint(`${folder}/${device}.ckpt`, { ...stored, note: device });
  const prediction = [...(await (await predict(x)).data())];
  expected[device] = { first, prediction, second: await epoch() };
}
writeFileSync(`${folder}/expected.json`, JSON.stringify(expected));
