import test from 'ava';
import fs from 'node:fs';
import os from 'node:os';
import { createNativeBackend } from '../../runtime/native/backend.ts';
import { cachedLibrary, digest, prune } from '../../runtime/native/cache.ts';
import { findCompiler } from '../../runtime/native/compiler.ts';
import { buildKernels, withBinary } from '../../runtime/native/libraries.ts';
import { openStored } from '../../runtime/native/stored.ts';
import { download, incrementer, upload } from '../support/cpu-programs.ts';

const { target } = await createNativeBackend();
const environment = { ...process.env };

function temporaryFolder(t) {
  const folder = fs.mkdtempSync(`${os.tmpdir()}/native test; $(x) `);
  t.teardown(() => fs.rmSync(folder, { recursive: true }));
  return folder;
}

test.afterEach.always(() => {
  for (const name of ['CC', 'TRACEFUSE_CACHE']) delete process.env[name];
  Object.assign(process.env, environment);
});

test.serial('a library is built once, whole, and again if it is damaged', async (t) => {
  const cache = (process.env.TRACEFUSE_CACHE = `${temporaryFolder(t)}/cache`);
  const build = async () => (await buildKernels(incrementer(target, 3)))[0].path;
  const [path, raced] = await Promise.all([build(), build()]);
  t.is(raced, path);
  t.is(fs.readdirSync(cache).length, 2);
  t.is(fs.statSync(cache).mode & 0o777, 0o700);

  const { ino, size } = fs.statSync(path);
  t.is(fs.statSync(await build()).ino, ino);
  fs.truncateSync(path, 100);
  t.is(fs.statSync(await build()).size, size);
});

test.serial('a cache that others can write to, or replace, is refused', async (t) => {
  const open = temporaryFolder(t);
  fs.chmodSync(open, 0o777);
  process.env.TRACEFUSE_CACHE = open;
  await t.throwsAsync(createNativeBackend(), { message: /others can write.*TRACEFUSE_CACHE/ });
  const { XDG_CACHE_HOME, TMPDIR } = process.env;
  t.teardown(() => setEnvironment({ XDG_CACHE_HOME, TMPDIR }));
  setEnvironment({ TRACEFUSE_CACHE: undefined, XDG_CACHE_HOME: open, TMPDIR: open });
  await t.throwsAsync(createNativeBackend(), { message: /others can replace/ });
});

test.serial('a named cache may lie in a shared mount, and trusts no open file', async (t) => {
  const open = temporaryFolder(t);
  fs.chmodSync(open, 0o777);
  process.env.TRACEFUSE_CACHE = `${open}/inner`;
  (await createNativeBackend()).dispose();
  const build = (text) => cachedLibrary('f'.repeat(64), (to) => fs.promises.writeFile(to, text));
  fs.chmodSync(await build('first'), 0o666);
  t.is(fs.readFileSync(await build('second'), 'utf8'), 'second');
});

function setEnvironment(values) {
  for (const [name, value] of Object.entries(values)) {
    if (value === undefined) delete process.env[name];
    else process.env[name] = value;
  }
}

test.serial('pruning drops the oldest libraries and nothing else', (t) => {
  const folder = temporaryFolder(t);
  const names = ['notes.txt', `${digest('old')}.so`, `${digest('new')}.so`];
  names.forEach((name, time) => {
    fs.writeFileSync(`${folder}/${name}`, new Uint8Array(100));
    fs.utimesSync(`${folder}/${name}`, time, time);
  });
  prune(folder, 150);
  t.deepEqual(
    names.map((name) => fs.existsSync(`${folder}/${name}`)),
    [true, false, true],
  );
});

test.serial('a missing or broken compiler is explained', async (t) => {
  process.env.CC = 'no-such-compiler';
  await t.throwsAsync(createNativeBackend(), {
    message: /needs a C compiler.*Install gcc or clang/,
  });
  process.env.CC = 'false';
  await t.throwsAsync(createNativeBackend(), { message: /failed.*Install gcc or clang/ });
});

test.serial('CC is a path or a command, and never goes through a shell', (t) => {
  const { path } = findCompiler();
  process.env.CC = `${temporaryFolder(t)}/cc`;
  fs.symlinkSync(path, process.env.CC);
  t.like(findCompiler(), { path: process.env.CC, args: [] });
  process.env.CC = `${path} -g $HOME`;
  t.deepEqual(findCompiler().args, ['-g', '$HOME']);
});

test.serial('a program that carries its binary runs with no compiler', async (t) => {
  const program = structuredClone(await withBinary(incrementer(target, 2)));
  process.env.CC = 'no-such-compiler';
  process.env.TRACEFUSE_CACHE = temporaryFolder(t);
  const backend = await openStored(program.binary);
  const [result] = await (await backend.load(program)).run([upload(backend, Int32Array.of(1, 2))]);
  t.deepEqual(download(backend, result), [2, 3]);
  const foreign = { ...program.binary, platform: 'aix-ppc64' };
  await t.throwsAsync(openStored(foreign), { message: /built for aix-ppc64/ });
});

test.serial('features that the processor lacks are refused', async (t) => {
  const foreign = process.arch === 'x64' ? 'neon' : 'avx2';
  await t.throwsAsync(createNativeBackend({ features: [foreign] }), { message: /processor lacks/ });
});

test.serial('a long run leaves the event loop free, and outlasts disposal', async (t) => {
  const backend = await createNativeBackend({ threads: 2 });
  const program = incrementer(backend.target, 1000, 1e6);
  const steps = [{ kind: 'repeat', count: 50_000, steps: program.steps }];
  const executable = await backend.load({ ...program, steps });
  const counts = upload(backend, new Int32Array(1000));
  const running = executable.run([counts]);
  t.is(
    await Promise.race([running, new Promise((resolve) => setImmediate(resolve, 'free'))]),
    'free',
  );
  await running;
  t.deepEqual(download(backend, counts), Array(1000).fill(50_000));

  const last = executable.run([counts]);
  executable.dispose();
  backend.dispose();
  await t.notThrowsAsync(last);
});
