import test from 'ava';
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { preferredDevice } from '../../device/preference.ts';
import {
  cpuDevice,
  fromGpuBuffer,
  getDevice,
  gpuDevice,
  listDevices,
  ones,
  spec,
  tensor,
  toGpuBuffer,
  toGpuDevice,
  trace,
  zeros,
  OutOfMemoryError,
  rand,
  Rng,
  grad,
} from '../../tracer/index.ts';
import { isFrozen, resolveDevice, setFrozen } from '../../tracer/internal.ts';
import { assertClose, devices } from '../support/devices.ts';
import { prepareWebGpu } from '../support/webgpu.ts';

test.before(prepareWebGpu);

const MiB = 2 ** 20;

class Layer {
  weight = tensor([1, 2]);
}

for (const name of devices) {
  test.serial(
    `put moves layers to ${name} in place, copies loose tensors, and keeps ties`,
    async (t) => {
      const device = await resolveDevice(name);
      const [layer, loose] = [new Layer(), tensor([3])];
      setFrozen(loose, true);
      const moved = await device.put({ layer, tied: layer.weight, pair: [loose, loose] });
      t.is(getDevice(moved), device);
      t.true(
        moved.layer === layer && moved.tied === layer.weight && moved.pair[0] === moved.pair[1],
      );
      t.true(moved.pair[0] !== loose && isFrozen(moved.pair[0]));
      const sum = layer.weight.add(loose);
      t.is(sum.device, device);
      await assertClose(t, sum, [4, 5]);
    },
  );

  test.serial(
    `memory() on ${name} follows tensors, and batches are freed as they pass`,
    async (t) => {
      const device = await resolveDevice(name);
      await device.trim();
      const start = device.memory().liveBytes;
      const grown = () => Math.round((device.memory().liveBytes - start) / MiB);
      const x = await device.put(zeros([MiB]));
      t.is(grown(), 4);
      x.dispose();
      t.is(grown(), 0);
      function* batches() {
        for (let i = 0; i < 4; i++) yield [zeros([MiB / 4])];
      }
      const held = [];
      for await (const [batch] of device.put(batches()))
        held.push(batch.device === device && grown());
      t.deepEqual([...held, grown()], [2, 2, 2, 1, 0]);
    },
  );

  if (name === 'reference') continue;

  test.serial(`dropped results leave memory flat on ${name}`, async (t) => {
    const run = await trace((x) => x.broadcastTo([MiB / 4]), spec([])).compile({ device: name });
    const x = tensor(1);
    let most = 0;
    for (let i = 0; i < 400; i++) {
      await run(x);
      most = Math.max(most, run.device.memory().liveBytes);
    }
    t.true(most < 150 * MiB, `${most / MiB} MiB`);
  });
}

test.serial('a synchronous loop of ops leaves memory flat, and loses no value', async (t) => {
  const device = await cpuDevice({ backend: 'wasm' });
  const first = (await device.put(zeros([MiB / 4]))).add(1);
  let x = first;
  for (let i = 0; i < 400; i++) x = x.add(1);
  t.true(device.memory().liveBytes < 200 * MiB);
  await assertClose(t, x.sub(first).mean(), 400);
});

test.serial('a new number or a new random shape outside trace compiles nothing', async (t) => {
  const { engine } = tensor(0).device;
  const work = (n) => [rand([n, 3]), ones([7]).mul(n), grad((x) => x.mul(n).sum())(ones([7]))];
  work(2);
  const { build } = engine;
  engine.build = () => t.fail('compiled again');
  t.teardown(() => (engine.build = build));
  await assertClose(t, work(5)[2], Array(7).fill(5));
});

test.serial('a failed call rejects what depends on it, and leaves state as it was', async (t) => {
  const device = await resolveDevice('webgpu');
  const weight = ones([2]);
  const step = await trace((x) => weight.assign(weight.add(x)).sum(), spec([])).compile({ device });
  await step(tensor(1));
  const other = await device.put(ones([2]));
  const { backend } = device.engine;
  backend.allocate = () => {
    throw new RangeError('Out of memory');
  };
  const failed = step(tensor(1));
  await t.throwsAsync(failed, { message: 'Out of memory' });
  // Queued behind a call, so that the failure comes after the op has returned.
  const waiting = device.trim();
  const doomed = other.mul(tensor([2, 3]));
  other.assign(doomed);
  await t.throwsAsync(doomed.data(), { message: 'Out of memory' });
  await waiting;
  delete backend.allocate;
  await assertClose(t, other, [1, 1]);
  await assertClose(t, await step(tensor(1)), 6);
});

test.serial('running out of Wasm memory rejects the call, and the next one works', async (t) => {
  const count = zeros([]);
  const run = await trace((n) => {
    count.assign(count.add(1));
    return [0, 1, 2].map((i) => count.add(i).broadcastTo([n]));
  }).compile({ device: 'wasm' });
  await t.throwsAsync(run(2 ** 29 - 1), { message: /memory/i });
  await run(1);
  t.is(await count.item(), 1);
});

test.serial('weights outlive a first run that fails after they were uploaded', async (t) => {
  const weight = tensor(new Float32Array(2000).fill(1));
  const device = await cpuDevice({ backend: 'wasm', threads: 1 });
  const { backend } = device.engine;
  const { load } = backend;
  backend.load = (program) => ({
    dispose() {},
    run(inputs) {
      for (const input of inputs) backend.write(input, new Uint8Array(input.bytes));
      throw new Error(`lost ${program.inputs.length} upload`);
    },
  });
  const traced = trace(() => weight.assign(weight.add(1)).max());
  await t.throwsAsync((await traced.compile({ device }))(), { message: 'lost 1 upload' });
  backend.load = load;
  t.is(await (await (await traced.compile({ device }))()).item(), 2);
});

test.serial('programs that are dropped are freed', async (t) => {
  const device = await cpuDevice({ backend: 'wasm', threads: 1 });
  const table = new Float32Array(MiB / 2).map((_, i) => i);
  let most = 0;
  for (let i = 0; i < 100; i++) {
    await trace((x) => x.mul(tensor(table)), spec([])).compile({ device });
    most = Math.max(most, device.memory().liveBytes);
  }
  t.true(most > 2 * MiB && most < 150 * MiB, `${most / MiB} MiB`);
});

test.serial('getDevice names the paths of a mixed tree', async (t) => {
  const gpu = await resolveDevice('webgpu');
  const mixed = { a: tensor(1), b: [await gpu.put(tensor(1))] };
  t.throws(() => getDevice(mixed), { message: /: a\n {2}webgpu .*: b\.0$/ });
});

test.serial('WebGPU refuses f64, and ops outside trace go round it', async (t) => {
  const traced = trace((x) => x.add(1), spec([], 'f64'));
  await t.throwsAsync(traced.compile({ device: 'webgpu' }), { name: 'DTypeError' });
  const gpu = await resolveDevice('webgpu');
  t.is(await (await gpu.put(tensor(1))).cast('f64').add(1e-10).item(), 1 + 1e-10);
});

test.serial('tensors are made from and read as GPUBuffers', async (t) => {
  const gpu = await resolveDevice('webgpu');
  const [STORAGE, COPY_SRC, COPY_DST] = [128, 4, 8];
  const buffer = toGpuDevice(gpu).createBuffer({ size: 8, usage: STORAGE | COPY_SRC | COPY_DST });
  toGpuDevice(gpu).queue.writeBuffer(buffer, 0, Float32Array.of(1, 2));
  const x = fromGpuBuffer(gpu, buffer, [2]);
  t.is(await toGpuBuffer(x), buffer);
  const doubled = x.mul(2);
  await assertClose(t, fromGpuBuffer(gpu, await toGpuBuffer(doubled), [2]), doubled);
  await assertClose(t, doubled, [2, 4]);
});

test.serial('a lost GPU rejects later calls, and a new device carries on', async (t) => {
  const weight = ones([2000]);
  const traced = trace(() => weight.assign(weight.add(1)).max());
  const step = await traced.compile({ device: 'webgpu' });
  await step();
  const lost = toGpuDevice(step.device);
  lost.destroy();
  await lost.lost;
  await t.throwsAsync(step(), { name: 'DeviceLostError' });
  await t.throwsAsync(weight.data(), { name: 'DeviceLostError' });
  weight.assign(5);
  t.is(await weight.max().item(), 5);
  const again = await traced.compile({ device: 'webgpu' });
  t.not(again.device, step.device);
  t.is(await (await again()).item(), 6);
});

test.serial('devices are listed, and the same choice gives the same device', async (t) => {
  const listed = await listDevices();
  t.true(listed.includes(await cpuDevice({ backend: 'wasm' })));
  t.true(listed.includes(await gpuDevice({ software: true })));
  await t.throwsAsync(cpuDevice({ threads: 0 }), { message: /threads/ });
  await t.throwsAsync(trace(() => 1).compile({ device: 'cuda' }), { message: /'cuda'.*webgpu/ });
});

test.serial('a preference comes from the environment, or else from package.json', (t) => {
  const [folder, cwd, variable] = [
    mkdtempSync(join(tmpdir(), 'tracefuse-')),
    process.cwd(),
    process.env.TRACEFUSE_DEVICE,
  ];
  t.teardown(() => {
    process.chdir(cwd);
    process.env.TRACEFUSE_DEVICE = variable ?? '';
    rmSync(folder, { recursive: true });
  });
  writeFileSync(join(folder, 'package.json'), '{ "tracefuse": { "device": "wasm" } }');
  process.chdir(folder);
  process.env.TRACEFUSE_DEVICE = '';
  t.is(preferredDevice(), 'wasm');
  process.env.TRACEFUSE_DEVICE = 'native';
  t.is(preferredDevice(), 'native');
});

test.serial(
  'a script runs with or without a GPU or a C compiler, and exits by itself',
  async (t) => {
    const script = `
    import { cpuDevice, gpuDevice, ones, trace } from './tracer/index.ts';
    const [device] = [await gpuDevice(), await gpuDevice()];
    const forced = await gpuDevice({ force: true }).then(({ kind }) => kind, () => 'refused');
    const run = await trace((x) => x.matmul(x).mean()).compile({ device });
    console.log(device.kind, forced, (await cpuDevice()).kind, await (await run(ones([256, 256]))).item());`;
    const { stdout, stderr } = await promisify(execFile)(
      process.execPath,
      ['--import=tsx', '--input-type=module', '--eval', script],
      { env: { ...process.env, TRACEFUSE_DEVICE: '', CC: 'no-such-compiler' } },
    );
    t.regex(stdout, /^(wasm refused|webgpu webgpu) wasm 256\n$/);
    t.is(stderr.split('using the CPU').length - 1, stdout.includes('refused') ? 1 : 0);
  },
);

test.serial('a large draw goes straight to its device, and survives if that is full', async (t) => {
  const device = await cpuDevice({ backend: 'wasm', threads: 1 });
  const { backend } = device.engine;
  const drawn = () => new Rng(1).rand([300, 1001]);
  const [expected, direct, refused] = [await drawn().data(), drawn(), drawn()];
  const same = async (x) => (await x.data()).every((value, at) => value === expected[at]);
  const sumOf = (x) => trace(() => x.sum()).compile({ device });
  await (
    await sumOf(direct)
  )();
  t.true(await same(direct));

  const sum = await sumOf(refused);
  backend.allocate = () => {
    throw new OutOfMemoryError('Out of memory.');
  };
  await t.throwsAsync(sum(), { instanceOf: OutOfMemoryError });
  delete backend.allocate;
  t.true(await same(refused));
});
