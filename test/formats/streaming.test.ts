import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { arange, cpuDevice, full, Rng, tensor, treeLeaves, treeMap, zerosLike } from 'tracefuse';
import * as formats from 'tracefuse/formats';
import { Chain, Dense, freeze, mse } from 'tracefuse/nn';
import { adam, setup, trainStep } from 'tracefuse/train';

const { loadCheckpoint, readSafetensors, saveCheckpoint, writeSafetensors } = formats;

const folder = await mkdtemp(join(tmpdir(), 'tracefuse-streaming-'));
test.after.always(() => rm(folder, { recursive: true }));

const contents = async (tree) =>
  (await Promise.all(treeLeaves(tree).map((leaf) => leaf.data()))).map((data) =>
    Buffer.from(data.buffer, data.byteOffset, data.byteLength).toString('base64'),
  );
const areSame = async (a, b) => String(await contents(a)) === String(await contents(b));

/** Each spans several pieces, or ends within a word. */
function large() {
  const x = new Rng(0).randn([2 ** 21 + 3]);
  const odd = x.slice([0, 4099]).cast('f16');
  return { floats: x.clone(), odd, flags: x.gt(0), fill: full([9999], -0), counts: arange(5000) };
}

test.serial('large tensors are saved as they are at the call, and load on a device', async (t) => {
  const device = await cpuDevice({ backend: 'wasm' });
  const model = await device.put(large());
  const [checkpoint, weights] = [join(folder, 'large.ckpt'), join(folder, 'large.safetensors')];
  const saving = [saveCheckpoint(checkpoint, { model }), writeSafetensors(weights, model)];
  for (const leaf of treeLeaves(model)) leaf.assign(zerosLike(leaf));
  await Promise.all(saving);
  await loadCheckpoint(checkpoint, { model });
  await rm(checkpoint);
  t.true(await areSame(model, large()));
  const read = await readSafetensors(weights);
  t.true(
    await areSame(
      Object.keys(model).map((name) => read[name]),
      large(),
    ),
  );
});

test.serial('damage after the body is found before anything changes', async (t) => {
  const bytes = await saveCheckpoint({ model: large() });
  const model = treeMap(zerosLike, large());
  const flipped = bytes.slice();
  flipped[bytes.length - 100] ^= 1;
  await t.throwsAsync(loadCheckpoint(flipped, { model }), { message: /checksum/ });
  await t.throwsAsync(loadCheckpoint(bytes.subarray(0, -40), { model }), { message: /truncated/ });
  t.true(await areSame(model, treeMap(zerosLike, large())));
});

test.serial('a file of format version 2 still loads', async (t) => {
  const saved = await loadCheckpoint(new URL('checkpoint/version-2.ckpt', import.meta.url));
  const wanted = { following: arange(1100), inline: tensor([1.5], 'f16'), fill: full([9], 7) };
  t.true(await areSame(saved, wanted));
});

test.serial('a weight that never trained has no state in a checkpoint', async (t) => {
  const model = new Chain(new Dense(200, 200), new Dense(200, 1));
  freeze(model.layers[0]);
  const opt = setup(adam(), model);
  const step = await trainStep((m, x) => mse(m.forward(x), full([1, 1], 1)), model, opt);
  await step(full([1, 200], 1));
  t.true((await saveCheckpoint({ opt })).length < 10_000);
});

test('shards are read through their index', async (t) => {
  await writeSafetensors(join(folder, 'one.safetensors'), { a: tensor([1]) });
  await writeSafetensors(join(folder, 'two.safetensors'), { b: tensor([2]) });
  const index = join(folder, 'model.safetensors.index.json');
  const read = async (b) => {
    await writeFile(index, JSON.stringify({ weight_map: { a: 'one.safetensors', b } }));
    return readSafetensors(index);
  };
  t.true(await areSame(await read('two.safetensors'), [tensor([1]), tensor([2])]));
  await t.throwsAsync(read('three.safetensors'), { message: /"three.safetensors" is missing/ });
  await t.throwsAsync(read('one.safetensors'), { message: /does not hold it/ });
  await t.throwsAsync(read('../two.safetensors'), { message: /outside its folder/ });
  await t.throwsAsync(readSafetensors(await readFile(index)), { message: /Pass its path/ });
});
