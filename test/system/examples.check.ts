import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { decode } from 'fast-png';
import { writePictureFolder } from './picture-folder.ts';
import { run } from './pages.ts';

const folder = await mkdtemp(join(tmpdir(), 'tracefuse-examples-'));

const slice = 'examples/data/fashion-mnist';
const pictures = await writePictureFolder(join(folder, 'garments'));
test.after.always(() => rm(folder, { recursive: true }));

const tsx = (...args) => run(process.execPath, ['--import=tsx', ...args.map(String)]);
const example = (name, flags = {}) =>
  tsx(
    `examples/${name}.ts`,
    ...Object.entries(flags).flatMap(([flag, value]) => [`--${flag}`, value]),
  );
const figures = (output, pattern) => [...output.matchAll(pattern)].map(([, text]) => Number(text));
const accuracyIn = (output) => figures(output, /test accuracy (.*)%/g)[0];

test.serial('tour', async (t) => {
  const output = await example('tour');
  t.regex(output, /slope of x³ at 2: 12\nits curvature: 12\n/);
  t.true(Math.abs(figures(output, /model says (.*)/g)[0] - Math.sin(1)) < 0.05, output);
});

test.serial('regression', async (t) => {
  const [error, spread] = figures(await example('regression'), /(\d+) g(?! per)/g);
  t.true(error < 0.6 * spread, `${error} against ${spread}`);
});

test.serial('gaussian-process', async (t) => {
  const [noise] = figures(
    await example('gaussian-process', { out: folder }),
    /converged true, noise (.*)/g,
  );
  t.true(Math.abs(noise - 0.2) < 0.05, `${noise}`);
});

test.serial('neural-ode', async (t) => {
  t.true(figures(await example('neural-ode', { out: folder }), /error (\S+)/g)[0] < 0.2);
});

test.serial('physics', async (t) => {
  t.true(figures(await example('physics', { out: folder }), /L-BFGS (.*)/g)[0] < 0.02);
});

test.serial('texts', async (t) => {
  t.true(accuracyIn(await example('texts', { epochs: 2 })) > 55);
});

test.serial('pictures', async (t) => {
  t.true(accuracyIn(await example('pictures', { data: pictures, epochs: 2 })) > 55);
});

test.serial('tune-texts', async (t) => {
  t.true(accuracyIn(await example('tune-texts', { limit: 60, epochs: 2, out: folder })) > 45);
});

test.serial('tune-pictures', async (t) => {
  t.true(
    accuracyIn(await example('tune-pictures', { data: pictures, limit: 1000, out: folder })) > 45,
  );
});

test.serial('tune-lora', async (t) => {
  const [before, after] = figures(
    await example('tune-lora', { limit: 25_000, out: folder }),
    /perplexity \w+ (.*)/g,
  );
  t.true(after < before, `${before}, ${after}`);
});

test.serial('mlp', async (t) => {
  t.true(accuracyIn(await example('mlp', { data: slice })) > 50);
});

test.serial('convnet', async (t) => {
  t.true(accuracyIn(await example('convnet', { data: slice, limit: 3000, epochs: 3 })) > 50);
});

test.serial('cifar', async (t) => {
  await tsx('test/system/cifar-stand-in.ts', slice, folder);
  t.true(accuracyIn(await example('cifar', { data: folder, limit: 2000, epochs: 20 })) > 20);
});

test.serial('gan', async (t) => {
  const output = await example('gan', { data: slice, limit: 1024, epochs: 1 });
  t.regex(output, /^epoch 1: discriminator \d\.\d+, generator \d\.\d+\n([ ░▒▓█]{84}\n){14}$/);
});

test.serial('dcgan', async (t) => {
  const output = await example('dcgan', { data: slice, limit: 256, epochs: 1, out: folder });
  t.regex(output, /discriminator \d\.\d+, generator \d\.\d+/);
  const { width, height, data } = decode(await readFile(join(folder, 'dcgan-1.png')));
  t.deepEqual([width, height], [224, 112]);
  t.true(new Set(data).size > 1);
});

test.serial('char-lstm', async (t) => {
  const [first, last] = figures(
    await example('char-lstm', { limit: 20_000, epochs: 2 }),
    /validation (.*)/g,
  );
  t.true(last < first && last < 3.5, `${first}, ${last}`);
});

test.serial('gpt', async (t) => {
  const output = await example('gpt', { limit: 20_000, epochs: 1 });
  t.is([...output].length, 64 + 300 + 1);
  const spaces = [...output.slice(64)].filter((character) => character === ' ').length;
  t.true(spaces > 25, 'it has learnt which character is commonest');
});
