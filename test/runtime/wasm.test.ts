import test from 'ava';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { literal } from '../../codegen/kernel/builder.ts';
import { createWasmBackend } from '../../runtime/wasm/backend.ts';
import {
  at,
  dispatch,
  download,
  handKernel,
  handProgram,
  incrementer,
  input,
  upload,
  words,
} from '../support/cpu-programs.ts';

/** Task 0 stays on the calling thread until a worker has begun task 1, which does `work`. */
function handOver(target, work) {
  const build = (b) => {
    const flag = at(b.memory('argument', 'i32', 1), 0);
    const wait = () => {
      const stop = b.variable(literal('i32', 1));
      b.loop(0, stop, 0, () => b.assign(stop, b.sub(1, b.load(flag, 1))));
    };
    b.when(b.compare('eq', b.task, 0), wait, () => {
      b.store(flag, literal('i32', 1));
      work(b, flag);
    });
  };
  const kernels = [handKernel(target, 2, build, 1e7)];
  return handProgram(target, { inputs: [words(1)], kernels, steps: [dispatch(0, input(0))] });
}

test.serial('a worker that dies holding a task rejects the call, and is replaced', async (t) => {
  const backend = createWasmBackend({ threads: 2 });
  const created = once(process, 'worker');
  const stuck = backend.load(handOver(backend.target, (b) => b.loop(0, 1, 0, () => {})));
  const [worker] = await created;
  const flag = upload(backend, Int32Array.of(0));
  const { liveBytes } = backend.memory();
  const running = stuck.run([flag]);
  await worker.terminate();
  await t.throwsAsync(running, { message: /worker thread died/ });
  t.is(backend.memory().liveBytes, liveBytes);

  const next = upload(backend, Int32Array.of(0));
  await backend.load(handOver(backend.target, () => {})).run([next]);
  t.deepEqual(download(backend, next), [1]);
  backend.dispose();
});

test.serial('a worker that dies holding nothing holds nobody up', async (t) => {
  const backend = createWasmBackend({ threads: 2 });
  const created = once(process, 'worker');
  const executable = backend.load(incrementer(backend.target, 50, 1e7));
  await (await created)[0].terminate();
  const counts = upload(backend, new Int32Array(50));
  await executable.run([counts]);
  t.deepEqual(download(backend, counts), Array(50).fill(1));
  backend.dispose();
});

test.serial('a trap on a worker fails the call', async (t) => {
  const backend = createWasmBackend({ threads: 2 });
  const trap = (b, flag) => b.store({ ...flag, offset: 2 ** 28 }, b.task);
  const executable = backend.load(handOver(backend.target, trap));
  await t.throwsAsync(async () => executable.run([upload(backend, Int32Array.of(0))]), {
    message: /trapped/,
  });
  backend.dispose();
});

test('a script with live threads exits by itself, here without relaxed SIMD', async (t) => {
  const script = `
    import { createNativeBackend } from './runtime/native/backend.ts';
    import { createWasmBackend } from './runtime/wasm/backend.ts';
    import { kernelFaults } from './test/support/cpu-kernels.ts';
    import { incrementer } from './test/support/cpu-programs.ts';
    const wasm = createWasmBackend({ threads: 2, features: [] });
    for (const backend of [wasm, await createNativeBackend({ threads: 2 })]) {
      await (await backend.load(incrementer(backend.target, 8, 1e9))).run([backend.allocate(32)]);
    }
    console.log(JSON.stringify([wasm.target.features, await kernelFaults(wasm)]));`;
  const args = ['--import=tsx', '--input-type=module', '-e', script];
  const { stdout } = await promisify(execFile)(process.execPath, args);
  t.deepEqual(JSON.parse(stdout), [[], []]);
});
