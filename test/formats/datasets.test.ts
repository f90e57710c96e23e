import test from 'ava';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdir, mkdtemp, readFile, readdir, rm, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { cifar10, fashionMnist, mnist } from 'tracefuse/formats';
import { openFolder } from '../../formats/datasets/folder.ts';
import { idxFile } from './idx-file.ts';

// No test may reach a publisher, even if the code under test is wrong.
const realFetch = fetch;
globalThis.fetch = (url) =>
  new URL(url).hostname === '127.0.0.1'
    ? realFetch(url)
    : Promise.reject(new Error(`Fetched ${url}`));

async function folderOf(t, files = {}) {
  const folder = await mkdtemp(join(tmpdir(), 'tracefuse-'));
  t.teardown(() => rm(folder, { recursive: true }));
  for (const [name, content] of Object.entries(files)) {
    await mkdir(dirname(join(folder, name)), { recursive: true });
    await writeFile(join(folder, name), content);
  }
  return folder;
}

async function serve(t, respond) {
  const server = createServer(respond).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

const digits = {
  'train-images-idx3-ubyte': idxFile([2, 1, 2], [0, 255, 255, 51]),
  'train-labels.idx1-ubyte': idxFile([2], [3, 9]),
  't10k-images-idx3-ubyte.gz': gzipSync(idxFile([1, 1, 2], [0, 0])),
  't10k-labels.idx1-ubyte.gz': gzipSync(idxFile([1], [4])),
};

test('MNIST is read under any of its usual file names', async (t) => {
  const dir = await folderOf(t, digits);
  const { train, test: held } = await mnist({ dir });
  t.deepEqual(await train.images.array(), [[[[0, 1]]], [[[1, Math.fround(0.2)]]]]);
  t.deepEqual(
    [await train.labels.data(), await held.labels.data()],
    [Int32Array.of(3, 9), Int32Array.of(4)],
  );
  t.deepEqual((await mnist({ dir, limit: 1 })).train.images.shape, [1, 1, 1, 2]);
  t.deepEqual((await mnist(dir)).test.images.shape, [1, 1, 1, 2]);
});

test("the repository's slice of Fashion-MNIST loads", async (t) => {
  const { train, classes } = await fashionMnist({ dir: 'examples/data/fashion-mnist' });
  t.deepEqual(train.images.shape, [7000, 1, 28, 28]);
  t.is(classes[(await train.labels.data())[0]], 'Ankle boot');
});

test('files that do not belong together are refused', async (t) => {
  const withLabels = async (file) =>
    mnist({ dir: await folderOf(t, { ...digits, 'train-labels.idx1-ubyte': file }) });
  await t.throwsAsync(withLabels(idxFile([1], [3])), { message: /2 images, but .* has 1 labels/ });
  await t.throwsAsync(withLabels(idxFile([2], [3, 10])), { message: /example 1 has label 10/ });
  await t.throwsAsync(withLabels(idxFile([2, 1], [3, 4])), { message: /should hold labels/ });
  await t.throwsAsync(mnist({ dir: await folderOf(t) }), {
    message: /train-images.*download: true/,
  });
});

const batchNames = [1, 2, 3, 4, 5]
  .map((batch) => `data_batch_${batch}.bin`)
  .concat('test_batch.bin');
const record = (label) =>
  Buffer.concat([Buffer.of(label), Buffer.alloc(1024, 255), Buffer.alloc(2048)]);
const batches = Object.fromEntries(
  batchNames.map((name, index) => [
    `cifar-10-batches-bin/${name}`,
    Buffer.concat([record(index), record(9)]),
  ]),
);

test('CIFAR-10 is read from its batches or its archive', async (t) => {
  const unpacked = await folderOf(t, batches);
  const packed = await folderOf(t);
  execFileSync('tar', ['czf', join(packed, 'cifar-10-binary.tar.gz'), '-C', unpacked, '.']);
  for (const dir of [unpacked, join(unpacked, 'cifar-10-batches-bin'), packed]) {
    const { train, test: held } = await cifar10({ dir });
    t.deepEqual(await train.labels.array(), [0, 9, 1, 9, 2, 9, 3, 9, 4, 9]);
    t.deepEqual(held.images.shape, [2, 3, 32, 32]);
    const [, [red, green]] = await held.images.array();
    t.deepEqual([red[0][0], red[31][31], green[0][0]], [1, 1, 0]);
  }
});

test('a bad or missing CIFAR-10 batch is named', async (t) => {
  const dir = await folderOf(t, { ...batches, 'data_batch_2.bin': record(1).subarray(1) });
  await t.throwsAsync(cifar10({ dir }), { message: /data_batch_2\.bin.*truncated/ });
  await rm(join(dir, 'cifar-10-batches-bin/test_batch.bin'));
  await t.throwsAsync(cifar10({ dir }), { message: /but not test_batch\.bin/ });
});

const content = Buffer.alloc(100_000, 'digits');
const origin = (url) => ({
  name: 'set',
  url,
  md5: { file: createHash('md5').update(content).digest('hex') },
});

test.serial('a download shows progress, and is found in the cache afterwards', async (t) => {
  process.env.TRACEFUSE_CACHE = await folderOf(t);
  const url = await serve(t, (_, response) => response.end(content));
  const write = process.stderr.write;
  let shown = '';
  process.stderr.write = (text) => (shown += text);
  const path = await (
    await openFolder(origin(url), {})
  )
    .obtain('file')
    .finally(() => (process.stderr.write = write));
  t.regex(shown, /file .* 100% of 0\.1 MB/);
  t.is(path, join(process.env.TRACEFUSE_CACHE, 'datasets/set/file'));
  t.deepEqual(await readFile(path), content);
  t.is(await (await openFolder(origin(url), {})).find(['file']), path);
});

test('a download that fails says why, and leaves nothing behind', async (t) => {
  const faults = [
    [/answered 404/, (_, response) => response.writeHead(404).end()],
    [/MD5 checksum is \w+, not f68b3c2d/, (_, response) => response.end(content)],
    [
      /other side closed/,
      (_, response) =>
        response.writeHead(200, { 'content-length': 9 }).write('half', () => response.socket.end()),
    ],
  ];
  for (const [message, respond] of faults) {
    const dir = await folderOf(t);
    await t.throwsAsync(mnist({ dir, mirror: await serve(t, respond), progress: false }), {
      message,
    });
    t.deepEqual(await readdir(dir), []);
  }
});
