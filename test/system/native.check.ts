import test from 'ava';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import { createNativeBackend } from '../../runtime/native/backend.ts';
import { disagreement } from '../codegen/agree.ts';
import { cases } from '../codegen/cases.ts';
import { kernelFaults } from '../support/cpu-kernels.ts';
import { EmulatedArm } from './emulated-arm.ts';
import { run } from './pages.ts';

const folder = fs.mkdtempSync(`${os.tmpdir()}/native-`);
process.env.TRACEFUSE_CACHE = folder;
test.after.always(() => fs.rmSync(folder, { recursive: true }));
test.afterEach.always(() => delete process.env.CC);

/** Every instruction, and then every schedule. */
async function faultsOn(backend) {
  const faults = await kernelFaults(backend);
  for (const [name, graph] of Object.entries(cases)) {
    const fault = await disagreement(backend, graph);
    if (fault) faults.push(`${name}: ${fault}`);
  }
  backend.dispose();
  return faults;
}

test.serial('AVX2 is right', async (t) => {
  const backend = await createNativeBackend({ features: ['avx2'] });
  t.is(backend.target.lanes, 8);
  t.deepEqual(await faultsOn(backend), []);
});

test.serial('NEON is right, cross-compiled and emulated', async (t) => {
  t.deepEqual(await faultsOn(new EmulatedArm(folder)), []);
});

test.serial('clang builds every instruction, at each width', async (t) => {
  process.env.CC = 'clang';
  for (const features of [undefined, ['avx2'], []]) {
    t.deepEqual(await kernelFaults(await createNativeBackend({ features })), []);
  }
});

function sanitized(...args) {
  const env = {
    ...process.env,
    // The compiler itself is far slower with the sanitizer's allocator.
    CC: 'env -u LD_PRELOAD gcc -fsanitize=address',
    LD_PRELOAD: execFileSync('gcc', ['-print-file-name=libasan.so'], { encoding: 'utf8' }).trim(),
    ASAN_OPTIONS: 'detect_leaks=0',
  };
  return run(process.execPath, ['--import=tsx', ...args], { env });
}

test.serial('AddressSanitizer sees a kernel pass the end of a buffer', async (t) => {
  const script = `
    import { createNativeBackend } from './runtime/native/backend.ts';
    import { adder, incrementer } from './test/support/cpu-programs.ts';
    const backend = await createNativeBackend();
    const program = { ...incrementer(backend.target, 5), kernels: [adder(backend.target, 6, 1)] };
    (await backend.load(program)).run([backend.allocate(20)]);`;
  await t.throwsAsync(sanitized('--input-type=module', '-e', script), {
    message: /AddressSanitizer/,
  });
});

test.serial('random graphs stay within their buffers', async (t) => {
  const printed = await sanitized(
    'test/fuzz/main.ts',
    '--devices=native',
    '--count=100',
    '--seed=1',
  );
  t.regex(printed, /100 graphs on native/);
  const named = await sanitized(
    'test/fuzz/main.ts',
    '--devices=native',
    '--count=40',
    '--seed=1',
    '--named',
  );
  t.regex(named, /40 graphs on native/);
});
