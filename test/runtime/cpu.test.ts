import test from 'ava';
import fc from 'fast-check';
import { literal } from '../../codegen/kernel/builder.ts';
import { buildGraph } from '../../ir/builder.ts';
import { footprint, Heap } from '../../runtime/cpu/heap.ts';
import { cpuQuota, threadCount } from '../../runtime/cpu/threads.ts';
import { createNativeBackend } from '../../runtime/native/backend.ts';
import { nodeBuiltin, optionalPackage } from '../../runtime/platform.ts';
import { createWasmBackend } from '../../runtime/wasm/backend.ts';
import { conv, f32 } from '../codegen/cases.ts';
import {
  adder,
  at,
  bytesOf,
  dispatch,
  download,
  handKernel,
  handProgram,
  incrementer,
  input,
  output,
  upload,
  words,
} from '../support/cpu-programs.ts';
import { compileFor } from '../support/compiling.ts';

const backends = { wasm: createWasmBackend, native: createNativeBackend };

for (const [kind, create] of Object.entries(backends)) {
  test.serial(`${kind}: walks dispatches, copies, repeats and branches`, async (t) => {
    const backend = await create({ threads: 2 });
    const { target } = backend;
    const temporary = { space: 'arena', index: 0, offset: 64 };
    const executable = await backend.load(
      handProgram(target, {
        inputs: [words(1), words(3)],
        outputs: [words(3), words(3)],
        aliases: [{ output: 1, input: 1 }],
        constants: [bytesOf(Int32Array.of(100, 200, 300))],
        arenas: [128],
        kernels: [adder(target, 3, 1), adder(target, 3, 10)],
        steps: [
          { kind: 'copy', from: { space: 'constant', index: 0 }, to: temporary, bytes: 12 },
          {
            kind: 'repeat',
            count: 4,
            steps: [
              {
                kind: 'branch',
                condition: input(0),
                ifTrue: [dispatch(0, temporary)],
                ifFalse: [dispatch(1, temporary)],
              },
              { kind: 'repeat', count: 0, steps: [dispatch(1, temporary)] },
            ],
          },
          { kind: 'copy', from: temporary, to: output(0), bytes: 12 },
          dispatch(0, output(1)),
        ],
      }),
    );
    const state = upload(backend, Int32Array.of(1, 2, 3));
    const [first, same] = await executable.run([upload(backend, Int32Array.of(1)), state]);
    const profiled = await executable.profile([upload(backend, Int32Array.of(0)), state]);
    t.is(same, state);
    t.deepEqual(download(backend, first), [104, 204, 304]);
    t.deepEqual(download(backend, profiled.outputs[0]), [140, 240, 340]);
    t.deepEqual(download(backend, state), [3, 4, 5]);
    t.deepEqual(
      profiled.milliseconds.map((time) => time > 0),
      [false, true, false, true],
    );
    backend.dispose();
  });

  test.serial(`${kind}: threads share out each task once, with scratch of their own`, async (t) => {
    const backend = await create({ threads: 3 });
    const tasks = 1009;
    const kernel = handKernel(
      backend.target,
      tasks,
      (b) => {
        const counts = b.memory('argument', 'i32', tasks);
        const scratch = b.memory('local', 'i32', 32);
        b.loop(0, 32, 1, (i) => b.store(at(scratch, i), b.task));
        const total = b.variable(b.load(at(counts, b.task), 1));
        b.loop(0, 32, 1, (i) => b.assign(total, b.add(total, b.load(at(scratch, i), 1))));
        b.store(at(counts, b.task), total);
      },
      1e7,
    );
    const steps = [{ kind: 'repeat', count: 500, steps: [dispatch(0, input(0))] }];
    const executable = await backend.load(
      handProgram(backend.target, { inputs: [words(tasks)], kernels: [kernel], steps }),
    );
    // Long enough for workers to join part-way, and with the memory growing under them.
    for (let round = 0; round < 20; round++) {
      backend.allocate(2 ** 22);
      const counts = upload(backend, new Int32Array(tasks));
      await executable.run([counts]);
      t.deepEqual(
        download(backend, counts),
        Array.from({ length: tasks }, (_, task) => task * 32 * 500),
      );
    }
    backend.dispose();
  });

  test.serial(`${kind}: prepares again exactly when an input may have changed`, async (t) => {
    const backend = await create();
    const { target } = backend;
    const [flag, derived] = [0, 1].map((index) => ({ space: 'prepared', index }));
    const copy = (from, to) => ({ kind: 'copy', from, to, bytes: 4 });
    const executable = await backend.load(
      handProgram(target, {
        inputs: [words(1)],
        outputs: [words(1), words(1)],
        preparation: { inputs: [0], bytes: [4, 4] },
        steps: [
          { kind: 'branch', condition: flag, ifTrue: [copy(input(0), derived)], ifFalse: [] },
          copy(flag, output(0)),
          copy(derived, output(1)),
        ],
      }),
    );
    const seen = async (buffer) =>
      (await executable.run([buffer])).flatMap((x) => download(backend, x));
    const weight = upload(backend, Int32Array.of(5));
    t.deepEqual(
      [await seen(weight), await seen(weight)],
      [
        [1, 5],
        [0, 5],
      ],
    );
    backend.write(weight, bytesOf(Int32Array.of(6)));
    t.deepEqual(await seen(weight), [1, 6]);
    backend.copy(upload(backend, Int32Array.of(7)), weight);
    t.deepEqual(await seen(weight), [1, 7]);
    await (await backend.load(incrementer(target, 1))).run([weight]);
    t.deepEqual(
      [await seen(weight), await seen(weight)],
      [
        [1, 8],
        [0, 8],
      ],
    );
    backend.free(weight);
    t.deepEqual(await seen(upload(backend, Int32Array.of(9))), [1, 9]);
  });

  test.serial(`${kind}: a convolution sees its filter change`, async (t) => {
    const backend = await create();
    const graph = buildGraph([f32(1, 2, 3, 3), f32(4, 2, 3, 3)], (b, [x, w]) => [conv(b, x, w)]);
    const { program } = await compileFor(graph, backend.target);
    t.deepEqual(program.preparation.inputs, [1]);
    const executable = await backend.load(program);
    const [x, w] = [18, 72].map((size) => upload(backend, new Float32Array(size).fill(1)));
    const sums = async () => [
      ...new Float32Array(backend.read((await executable.run([x, w]))[0]).buffer),
    ];
    t.deepEqual([await sums(), await sums()], Array(2).fill([18, 18, 18, 18]));
    backend.write(w, bytesOf(new Float32Array(72).fill(2)));
    t.deepEqual(await sums(), [36, 36, 36, 36]);
  });

  test.serial(`${kind}: reads back empty and large buffers`, async (t) => {
    const backend = await create();
    for (const length of [0, 1_200_003]) {
      const values = new Int32Array(length).map((_, i) => i);
      t.is(Buffer.compare(backend.read(upload(backend, values)), bytesOf(values)), 0);
    }
  });

  test.serial(`${kind}: a small program runs synchronously`, async (t) => {
    const backend = await create();
    const executable = await backend.load(incrementer(backend.target, 2));
    t.deepEqual(
      download(backend, executable.run([upload(backend, Int32Array.of(4, 5))])[0]),
      [5, 6],
    );
  });

  test.serial(`${kind}: addresses above 2 GiB are right`, async (t) => {
    const backend = await create({ threads: 2 });
    backend.allocate(2 ** 31 + 2 ** 29);
    const executable = await backend.load(incrementer(backend.target, 100, 1e9));
    const counts = upload(backend, new Int32Array(100).fill(7));
    for (let round = 0; round < 3; round++) await executable.run([counts]);
    t.deepEqual(download(backend, counts), Array(100).fill(10));
    backend.dispose();
  });

  test.serial(`${kind}: indices past 2 GiB into one buffer are right`, async (t) => {
    const backend = await create({ threads: 1 });
    const far = 2 ** 29 + 5;
    const kernel = handKernel(backend.target, 1, (b) => {
      const big = b.memory('argument', 'i32', far + 1);
      const result = b.memory('argument', 'i32', 1);
      b.store(at(big, b.add(b.task, far)), literal('i32', 42));
      b.store(at(result, 0), b.load(at(big, b.task, { offset: far }), 1));
    });
    const steps = [dispatch(0, { space: 'arena', index: 0, offset: 0 }, output(0))];
    const program = handProgram(backend.target, {
      outputs: [words(1)],
      arenas: [4 * far + 4],
      kernels: [kernel],
      steps,
    });
    t.deepEqual(download(backend, (await (await backend.load(program)).run([]))[0]), [42]);
    backend.dispose();
  });

  test.serial(`${kind}: running out of memory changes nothing`, async (t) => {
    const backend = await create();
    const program = incrementer(backend.target, 2);
    const greedy = await backend.load({
      ...program,
      outputs: [...program.outputs, words(9), words(2 ** 44)],
    });
    const state = upload(backend, Int32Array.of(1, 2));
    const before = backend.memory();
    t.throws(() => greedy.run([state]), {
      instanceOf: RangeError,
      message: /Out of memory.*smaller batch/,
    });
    t.deepEqual(backend.memory(), before);
    await (await backend.load(program)).run([state]);
    t.deepEqual(download(backend, state), [2, 3]);
  });

  test.serial(`${kind}: misuse is refused`, async (t) => {
    const [backend, other] = [await create(), await create()];
    const program = incrementer(backend.target, 2);
    const executable = await backend.load(program);
    const [freed, short, right] = [8, 4, 8].map((bytes) => backend.allocate(bytes));
    backend.free(freed);
    t.throws(() => executable.run([freed]), { message: /has been freed/ });
    t.throws(() => executable.run([short]), { message: /needs 8 bytes/ });
    t.throws(() => executable.run([other.allocate(8)]), { message: /another device/ });
    t.throws(() => backend.write(short, new Uint8Array(8)), { message: /do not fit/ });
    const exotic = { ...program, target: { ...program.target, features: ['sve'] } };
    t.throws(() => backend.load(exotic), { message: /needs sve, which this device lacks/ });
    backend.dispose();
    t.throws(() => executable.run([right]), { message: /disposed/ });
    t.throws(() => backend.read(right), { message: /disposed/ });
  });

  test.serial(`${kind}: disposed programs give all their memory back`, async (t) => {
    const backend = await create({ threads: 2 });
    const state = upload(backend, new Int32Array(2));
    const constants = [new Uint8Array(1000)];
    // Each Wasm kernel differs, so workers must notice that a slot has changed hands.
    const amounts = Array.from({ length: 300 }, (_, n) => (kind === 'wasm' ? n : 1));
    for (const amount of amounts) {
      const kernels = [adder(backend.target, 2, amount, 1e6)];
      const executable = await backend.load({
        ...incrementer(backend.target, 2),
        kernels,
        constants,
      });
      await executable.run([state]);
      executable.dispose();
    }
    backend.trim();
    const total = amounts.reduce((sum, amount) => sum + amount);
    t.deepEqual(download(backend, state), [total, total]);
    t.is(backend.memory().liveBytes, 8);
    t.true(backend.memory().peakBytes < 2000);
    backend.dispose();
  });
}

test('the heap never overlaps buffers, and joins all that is freed', (t) => {
  const actions = fc.array(fc.record({ frees: fc.boolean(), n: fc.nat(2000) }), {
    maxLength: 200,
    size: 'max',
  });
  const holds = fc.property(actions, (list) => {
    const heap = new Heap({ size: Infinity });
    const live = [];
    for (const { frees, n } of list) {
      if (frees && live.length > 0) heap.free(live.splice(n % live.length, 1)[0]);
      else live.push(heap.allocate(n));
      live.sort((a, b) => a.address - b.address);
      if (
        live.some((x, i) => i > 0 && x.address < live[i - 1].address + footprint(live[i - 1].bytes))
      )
        return false;
    }
    if (heap.use().liveBytes !== live.reduce((sum, { bytes }) => sum + bytes, 0)) return false;
    for (const buffer of live) heap.free(buffer);
    return heap.allocate(1e6).address === 0;
  });
  t.notThrows(() => fc.assert(holds));
});

test('the heap takes memory for zeros only where no buffer has lain', (t) => {
  const heap = new Heap({ size: Infinity });
  const first = [4096, 4096].map((bytes) => heap.allocate(bytes));
  heap.free(first[1]);
  const later = [1024, 8192, 64].map((bytes) => heap.allocate(bytes));
  heap.free(first[0]);
  t.deepEqual(
    [...first, ...later, heap.allocate(64)].map(({ beganAsZeros }) => beganAsZeros),
    [true, true, false, false, true, false],
  );
});

test('the heap fills the smallest hole that fits', (t) => {
  const heap = new Heap({ size: Infinity });
  const [large, , small] = [4096, 4, 1024, 4].map((bytes) => heap.allocate(bytes));
  heap.free(large);
  heap.free(small);
  t.deepEqual(
    [1000, 1000].map((bytes) => heap.allocate(bytes).address),
    [small.address, large.address],
  );
});

test("the CPU quota is the tightest on the process's control groups", (t) => {
  const quota = (files) => cpuQuota((path) => files[path] ?? '');
  t.is(quota({}), Infinity);
  t.is(
    quota({ '/proc/self/cgroup': '0::/\n', '/sys/fs/cgroup/cpu.max': 'max 100000\n' }),
    Infinity,
  );
  const nested = {
    '/proc/self/cgroup': '0::/pod/app\n',
    '/sys/fs/cgroup/pod/cpu.max': '250000 100000\n',
    '/sys/fs/cgroup/pod/app/cpu.max': '400000 100000\n',
  };
  t.is(quota(nested), 2.5);
  const legacy = {
    '/proc/self/cgroup': '5:cpuset:/x\n4:cpu,cpuacct:/docker/1f\n',
    '/sys/fs/cgroup/cpu/cpu.cfs_quota_us': '300000\n',
    '/sys/fs/cgroup/cpu/cpu.cfs_period_us': '100000\n',
  };
  t.is(quota(legacy), 3);
  t.is(quota({ ...legacy, '/sys/fs/cgroup/cpu/cpu.cfs_quota_us': '-1\n' }), Infinity);
});

test('a thread count must be a whole number in range', (t) => {
  for (const threads of [0, 1.5, NaN, 1000])
    t.throws(() => threadCount(threads), { message: /1 to 256/ });
});

test('a missing optional package gives its install command', async (t) => {
  t.is(nodeBuiltin('path').basename('a/b'), 'b');
  await t.throwsAsync(optionalPackage('not-installed-here', 'This'), {
    message: /not installed\. Run: npm install not-installed-here$/,
  });
});
