import test from 'ava';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fromPretrained } from '../../models/index.ts';
import { commit, serveHub } from './hub-server.ts';
import { fixture, scratch } from './support.ts';

process.env.TRACEFUSE_DEVICE = 'reference';

async function hubFor(t) {
  const [hub, home] = [await serveHub(fixture('llama')), scratch(t)];
  t.teardown(hub.close);
  Object.assign(process.env, {
    HF_ENDPOINT: hub.address,
    HF_HOME: home,
    HF_HUB_CACHE: '',
    HUGGINGFACE_HUB_CACHE: '',
    HF_TOKEN: '',
    HF_TOKEN_PATH: '',
    HF_HUB_OFFLINE: '',
  });
  return { ...hub, cache: join(home, 'hub/models--owner--model') };
}

test.serial('a model is downloaded once, into the layout of huggingface_hub', async (t) => {
  const { cache, requests, close } = await hubFor(t);
  const reports = [];
  await fromPretrained('owner/model', { progress: (report) => reports.push(report) });
  t.true(
    reports.some(
      ({ file, loaded, total }) => file.endsWith('00003.safetensors') && loaded === total,
    ),
  );
  t.is(readFileSync(join(cache, 'refs/main'), 'utf8'), commit);
  t.regex(
    readlinkSync(join(cache, 'snapshots', commit, 'config.json')),
    /^\.\.\/\.\.\/blobs\/\w{64}$/,
  );

  requests.length = 0;
  await fromPretrained('owner/model');
  t.deepEqual(requests, ['/api/models/owner/model/revision/main']);
  process.env.HF_HUB_OFFLINE = '1';
  await fromPretrained('owner/model');
  await t.throwsAsync(fromPretrained('owner/other'), {
    message: /not in the cache, and HF_HUB_OFFLINE is set/,
  });
  t.is(requests.length, 1);

  process.env.HF_HUB_OFFLINE = '';
  await close();
  t.is((await fromPretrained('owner/model')).config.model_type, 'llama');
  await t.throwsAsync(fromPretrained('owner/other'), {
    message: /could not be reached.*give a folder/,
  });
});

test.serial('a download that is cut or damaged is not kept', async (t) => {
  const { cache, faults } = await hubFor(t);
  faults.spoil = (bytes) => bytes.subarray(0, -1);
  await t.throwsAsync(fromPretrained('owner/model'), { message: /cut short.*try again/ });
  faults.spoil = (bytes) => bytes.toReversed();
  await t.throwsAsync(fromPretrained('owner/model'), { message: /checksum/ });
  t.is(readdirSync(join(cache, 'blobs')).length, 3, 'only the files of settings');
  faults.spoil = undefined;
  await t.notThrowsAsync(fromPretrained('owner/model'));
});

test.serial('a missing or gated model says what to do, and a token opens the gate', async (t) => {
  const { faults } = await hubFor(t);
  await t.throwsAsync(fromPretrained('owner/nothing'), {
    message: /no folder here.*check the name/,
  });
  await t.throwsAsync(fromPretrained('./nothing'), { message: /There is no folder/ });
  await t.throwsAsync(fromPretrained('owner/model', { revision: '../x' }), {
    message: /revision must name/,
  });
  faults.token = 'secret';
  await t.throwsAsync(fromPretrained('owner/model'), { message: /gated.*set HF_TOKEN/ });
  process.env.HF_TOKEN = 'secret';
  await t.notThrowsAsync(fromPretrained('owner/model'));
});

test.serial('a folder on a web server is read by its address', async (t) => {
  const { address } = await hubFor(t);
  t.is((await fromPretrained(`${address}/owner/model/`)).config.model_type, 'llama');
});
