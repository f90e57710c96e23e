import { spawnSync } from 'node:child_process';
import test from 'ava';
import { parseGraph } from '../../../passes/index.ts';
import { listAdapters } from '../../../runtime/webgpu/adapters.ts';
import { createWebGpuBackend } from '../../../runtime/webgpu/backend.ts';
import { usage } from '../../../runtime/webgpu/buffers.ts';
import { compileFor } from '../../support/compiling.ts';
import { prepareWebGpu } from '../../support/webgpu.ts';
import {
  at,
  compileKernel,
  dispatch,
  get,
  input,
  output,
  programOf,
  put,
  words,
} from './programs.ts';

await prepareWebGpu();

const arena = { space: 'arena', index: 0, offset: 256 };
const constant = { space: 'constant', index: 0 };

/** Adds a constant 10 to its input in place, three times, and also returns a copy. */
function stepping({ target }, changes = {}) {
  const add = compileKernel(target, 4, (k) => {
    const [x, y] = [false, true].map((writable) => k.memory('argument', 'u32', 4, writable));
    k.store(at(y, k.task), k.add(k.load(at(x, k.task), 1), k.load(at(y, k.task), 1)));
  });
  return programOf(target, {
    inputs: [words(4)],
    outputs: [words(4), words(4)],
    aliases: [{ input: 0, output: 0 }],
    constants: [new Uint8Array(new Uint32Array(4).fill(10).buffer)],
    arenas: [272],
    kernels: [add],
    steps: [
      { kind: 'copy', from: constant, to: arena, bytes: 16 },
      { kind: 'repeat', count: 3, steps: [dispatch(0, arena, input(0))] },
      { kind: 'copy', from: input(0), to: output(1), bytes: 16 },
    ],
    ...changes,
  });
}

async function setUp(t, options) {
  const backend = await createWebGpuBackend(options);
  t.teardown(() => backend.dispose());
  const weights = put(backend, Uint32Array.of(1, 2, 3, 4));
  const read = async (buffer) => [...(await get(backend, buffer))];
  return { backend, weights, read, executable: await backend.load(stepping(backend)) };
}

function countCalls(object, method) {
  const original = object[method];
  const counter = { calls: 0 };
  object[method] = (...args) => (counter.calls++, original.apply(object, args));
  return counter;
}

/** The device's next buffer is invalid, and reported as out of memory, as when memory is full. */
function exhaustOnce(device) {
  device.createBuffer = (descriptor) => {
    delete device.createBuffer;
    device.popErrorScope = async () => {
      delete device.popErrorScope;
      await device.popErrorScope();
      return { message: 'allocation failed' };
    };
    return device.createBuffer({ ...descriptor, usage: 0 });
  };
}

test('copies, repeats, constants and aliases run in order', async (t) => {
  const { weights, executable, read } = await setUp(t);
  const before = read(weights);
  const [same, copy] = await executable.run([weights]);
  t.is(same, weights);
  const { outputs, milliseconds } = await executable.profile([weights]);
  t.deepEqual(await before, [1, 2, 3, 4]);
  t.deepEqual(await read(copy), [31, 32, 33, 34]);
  t.deepEqual(await read(outputs[1]), [61, 62, 63, 64]);
  t.true(milliseconds.length === 1 && milliseconds[0] > 0);
});

test('empty, odd-sized and shared data can be written and read', async (t) => {
  const { backend } = await setUp(t);
  const shared = new Uint8Array(new SharedArrayBuffer(8)).fill(7);
  for (const data of [
    new Uint8Array(0),
    Uint8Array.of(9, 1, 2, 3, 4).subarray(1),
    shared.slice(2),
  ]) {
    const [buffer, copy] = [backend.allocate(data.length), backend.allocate(data.length)];
    backend.write(buffer, data);
    backend.copy(buffer, copy);
    t.deepEqual([...(await backend.read(copy)).subarray(0, data.length)], [...data]);
  }
  const buffer = backend.allocate(8);
  backend.write(buffer, shared);
  t.deepEqual([...(await backend.read(buffer))], [...shared]);
});

test('a steady run is one submit, and makes no buffer, bind group or pipeline', async (t) => {
  const { backend, weights, executable } = await setUp(t);
  const step = async () => backend.free((await executable.run([weights]))[1]);
  await step();
  const makers = ['createBuffer', 'createBindGroup', 'createShaderModule'];
  const made = makers.map((method) => countCalls(backend.device, method));
  const submits = countCalls(backend.device.queue, 'submit');
  for (let i = 0; i < 10; i++) await step();
  await backend.load(stepping(backend, { constants: [], arenas: [] }));
  t.deepEqual([submits, ...made], [{ calls: 10 }, { calls: 0 }, { calls: 0 }, { calls: 0 }]);
});

test('with named axes, a new length makes no pipeline', async (t) => {
  const backend = await createWebGpuBackend();
  t.teardown(() => backend.dispose());
  const graph = parseGraph(`graph(%x: u32[n]) {
    %0 = reduce %x {kind=sum, axes=[0]} : u32[]
    return %0
  }`);
  const executable = await backend.load((await compileFor(graph, backend.target)).program);
  const made = countCalls(backend.device, 'createShaderModule');
  for (const n of [1, 17, 64, 3001]) {
    const [sum] = await executable.run(
      [put(backend, new Uint32Array(n).fill(1))],
      new Map([['n', n]]),
    );
    t.deepEqual([...(await get(backend, sum))], [n]);
  }
  t.deepEqual(made, { calls: 0 });
});

test('a loop that never reads waits for the device', async (t) => {
  const { backend, weights, executable } = await setUp(t);
  let finish;
  const finished = new Promise((resolve) => (finish = resolve));
  backend.device.queue.onSubmittedWorkDone = () => finished;
  for (let i = 0; i < 32; i++) await executable.run([weights]);
  const next = executable.run([weights]).then(() => 'ran');
  const pause = new Promise((resolve) => setTimeout(resolve, 50, 'waiting'));
  t.is(await Promise.race([next, pause]), 'waiting');
  finish();
  t.is(await next, 'ran');
});

test('memory counts live bytes, and trim empties the pool', async (t) => {
  const { backend, weights, executable } = await setUp(t);
  const buffer = backend.allocate(1000);
  const pooled = await backend.unwrap(buffer);
  t.deepEqual(backend.memory(), { liveBytes: 1304, peakBytes: 1304 });
  backend.free(buffer);
  backend.free(weights);
  executable.dispose();
  t.deepEqual(backend.memory(), { liveBytes: 0, peakBytes: 1304 });
  await t.throwsAsync(backend.read(buffer), { message: /was freed/ });
  await t.throwsAsync(executable.run([]), { message: /was disposed/ });
  const destroyed = countCalls(pooled, 'destroy');
  await backend.trim();
  t.is(destroyed.calls, 1);
});

test('a size over the limit is refused by name', async (t) => {
  const { backend } = await setUp(t, { target: { maxBindingBytes: 1024 } });
  const message = /1024 \(maxStorageBufferBindingSize\)/;
  t.throws(() => backend.allocate(2 ** 50), { message: /maxBufferSize/ });
  const executable = await backend.load(stepping(backend));
  await t.throwsAsync(executable.run([backend.allocate(1028)]), { message });
  await t.throwsAsync(backend.load(stepping(backend, { outputs: [words(257)] })), { message });
});

test('out of memory rejects the run, keeps the weights, and lets the next run work', async (t) => {
  const { backend, weights, executable, read } = await setUp(t);
  const before = backend.memory().liveBytes;
  exhaustOnce(backend.device);
  await t.throwsAsync(executable.run([weights]), { name: 'OutOfMemoryError' });
  t.deepEqual(await read(weights), [1, 2, 3, 4]);
  const [, copy] = await executable.run([weights]);
  t.deepEqual(await read(copy), [31, 32, 33, 34]);
  t.is(backend.memory().liveBytes, before + 16);
});

test('a buffer that could not be allocated never reads as zeros, nor do its copies', async (t) => {
  const { backend, executable, read } = await setUp(t);
  exhaustOnce(backend.device);
  const [failed, copy] = [put(backend, new Uint32Array(4)), backend.allocate(16)];
  backend.copy(failed, copy);
  for (const buffer of [failed, copy]) {
    await t.throwsAsync(read(buffer), { name: 'OutOfMemoryError' });
    await t.throwsAsync(executable.run([buffer]), { name: 'OutOfMemoryError' });
  }
  backend.free(failed);
  t.deepEqual(await read(put(backend, Uint32Array.of(5, 6, 7, 8))), [5, 6, 7, 8]);
});

test('a validation error in a late step undoes the earlier ones', async (t) => {
  const { backend, weights, read } = await setUp(t);
  const program = stepping(backend);
  const steps = [...program.steps, { kind: 'copy', from: arena, to: output(1), bytes: 64 }];
  const executable = await backend.load({ ...program, steps });
  await t.throwsAsync(executable.run([weights]), { message: /^WebGPU validation error/ });
  t.deepEqual(await read(weights), [1, 2, 3, 4]);
  const kernels = [{ ...program.kernels[0], code: 'fn main( {' }];
  await t.throwsAsync(backend.load({ ...program, kernels }), { message: /parsing WGSL/ });
});

test('a lost device rejects pending and later calls with one error', async (t) => {
  const { backend, weights, executable, read } = await setUp(t);
  const pending = [read(weights), executable.run([weights])];
  backend.device.destroy();
  const errors = await Promise.all(pending.map((call) => t.throwsAsync(call)));
  errors.push(await t.throwsAsync(executable.run([weights])), await t.throwsAsync(read(weights)));
  errors.push(t.throws(() => backend.allocate(4)));
  t.deepEqual(
    [...new Set(errors)].map((error) => error.name),
    ['DeviceLostError'],
  );
  t.true(backend.isLost);
  t.notThrows(() => backend.free(weights));
  const fresh = await setUp(t);
  t.deepEqual(await fresh.read((await fresh.executable.run([fresh.weights]))[1]), [31, 32, 33, 34]);
});

test("the user's device and buffers are used in place, and outlive the backend", async (t) => {
  const owner = await setUp(t);
  const { device } = owner.backend;
  const { backend, executable } = await setUp(t, { device });
  const theirs = await owner.backend.unwrap(owner.weights);
  const wrapped = backend.wrap(theirs, 16);
  await executable.run([wrapped]);
  t.is(await backend.unwrap(wrapped), theirs);
  t.throws(() => backend.wrap(theirs, 20), { message: /has 16 bytes/ });
  const unreadable = device.createBuffer({ size: 16, usage: usage.storage });
  t.throws(() => backend.wrap(unreadable, 16), { message: /COPY_SRC/ });
  backend.dispose();
  t.deepEqual(await owner.read(owner.weights), [31, 32, 33, 34]);
});

test('adapters are listed and chosen, and a bad choice says what there is', async (t) => {
  const [best] = await listAdapters();
  t.is((await setUp(t, { adapter: 0 })).backend.description, best.description);
  const missing = await t.throwsAsync(createWebGpuBackend({ adapter: 99 }));
  t.true(missing.message.includes(`adapter 0: ${best.description}`));
  await t.throwsAsync(createWebGpuBackend({ powerPreference: 'fast' }), { message: /low-power/ });
  const hardware = setUp(t, { hardwareOnly: true });
  if (best.hardware) t.true((await hardware).backend.target.hardware);
  else await t.throwsAsync(hardware, { name: 'NoAdapterError', message: /Tried:/ });
});

test('a script that disposes nothing exits by itself, quietly, with status 0', (t) => {
  const script = `
    const { createWebGpuBackend } = await import('./runtime/webgpu/backend.ts');
    globalThis.backend = await createWebGpuBackend();
    console.log((await backend.read(backend.allocate(8))).length);
    backend.write(backend.allocate(8), new Uint8Array(8));`;
  const args = ['--import=tsx', '--input-type=module', '-e', script];
  const env = { ...process.env, TRACEFUSE_WEBGPU_DRIVER: '' };
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { env, timeout: 60_000 });
  t.deepEqual([status, `${stdout}`, `${stderr}`], [0, '8\n', '']);
});
