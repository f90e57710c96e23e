import test from 'ava';
import { literal } from '../../../codegen/kernel/builder.ts';
import { createWebGpuBackend } from '../../../runtime/webgpu/backend.ts';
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
} from '../../runtime/webgpu/programs.ts';
import { prepareWebGpu } from '../../support/webgpu.ts';

await prepareWebGpu();
const backend = await createWebGpuBackend({ target: { hardware: false } });
const textures = ['readonly_and_readwrite_storage_textures'];
const target = { ...backend.target, features: textures };

const counting = (length, Type = Int32Array) => Type.from({ length }, (_, i) => i);

/** Runs one kernel whose arguments are `arrays`, then a result of `length` words. */
async function run(kernel, arrays, length, Type = Int32Array) {
  const steps = [dispatch(0, ...arrays.map((_, i) => input(i)), output(0))];
  const program = programOf(target, { kernels: [kernel], steps, outputs: [words(length)] });
  const executable = await backend.load(program);
  const [result] = await executable.run(arrays.map((array) => put(backend, array)));
  return get(backend, result, Type);
}

function copying(length, rest) {
  return compileKernel(target, Math.floor(length / 4), (k) => {
    const [x, y] = [false, true].map((writable) => k.memory('argument', 'i32', length, writable));
    const index = k.mul(k.task, 4);
    k.store(at(y, index, rest), k.load(at(x, index, rest), 4));
  });
}

test('aligned accesses bind vec4s, unless a last one would pass the end', async (t) => {
  const aligned = copying(16, { alignment: 4 });
  t.regex(aligned.code, /m0: array<vec4<i32>, 4>/);
  t.deepEqual(await run(aligned, [counting(16)], 16), counting(16));
  t.notRegex(copying(18, { alignment: 4 }).code, /array<vec4/);
  t.notRegex(copying(16, { alignment: 2 }).code, /array<vec4/);
  t.regex(copying(16, { alignment: 4, count: 3 }).code, /m1: array<i32/);
});

test('single, strided and gathered loads read from a vec4 array', async (t) => {
  const kernel = compileKernel(target, 1, (k) => {
    const x = k.memory('argument', 'i32', 32, false);
    const y = k.memory('argument', 'i32', 16);
    let total = k.load(at(x, k.task, { alignment: 4 }), 4);
    for (let offset = 4; offset < 32; offset += 4) {
      total = k.add(total, k.load(at(x, k.task, { alignment: 4, offset }), 4));
    }
    const strided = k.load(at(x, k.task, { offset: 1, stride: 3 }), 4);
    const gathered = k.load(at(x, strided, { offset: 2 }), 4);
    const single = k.splat(k.load(at(x, k.task, { alignment: 4, offset: 7 }), 1), 4);
    [total, strided, gathered, single].forEach((value, i) =>
      k.store(at(y, literal('i32', 4 * i)), value),
    );
  });
  t.regex(kernel.code, /m0: array<vec4/);
  t.deepEqual(
    [...(await run(kernel, [counting(32)], 16))],
    [112, 120, 128, 136, 1, 4, 7, 10, 3, 6, 9, 12, 7, 7, 7, 7],
  );
});

for (const [lanes, format] of [
  [4, 'rgba32uint'],
  [1, 'r32uint'],
]) {
  test(`an argument read many times over comes from an ${format} texture`, async (t) => {
    // Two whole rows and part of a third.
    const tasks = 2 * 4096 + 5;
    const length = tasks * lanes;
    const build = (k) => {
      const [x, y] = [false, true].map((writable) => k.memory('argument', 'i32', length, writable));
      const entry = (memory, index) => at(memory, k.mul(index, lanes), { alignment: lanes });
      const total = k.variable(literal('i32', 0, lanes));
      k.loop(0, 20, 1, (i) =>
        k.assign(total, k.add(total, k.load(entry(x, k.rem(k.add(k.task, i), tasks)), lanes))),
      );
      k.store(entry(y, k.task), total);
    };
    const kernel = compileKernel(target, tasks, build);
    t.true(kernel.code.includes(format));
    t.false(compileKernel({ ...target, hardware: true }, tasks, build).code.includes('texture'));
    const expected = counting(length).map((i) =>
      counting(20).reduce((sum, step) => sum + ((i + step * lanes) % length), 0),
    );
    t.deepEqual(await run(kernel, [counting(length)], length), expected);
  });
}

test('tasks that share a word each store their own u16', async (t) => {
  for (const [lanes, count, alignment] of [
    [1, 1, 1],
    [4, 3, 1],
    [4, 4, 4],
  ]) {
    const kernel = compileKernel(target, 120 / count, (k) => {
      const [x, y] = [false, true].map((writable) => k.memory('argument', 'u16', 120, writable));
      const run = (memory) => at(memory, k.mul(k.task, count), { count, alignment });
      k.store(run(y), k.add(k.load(run(x), lanes), 0x1ff00));
    });
    const x = counting(120, Uint16Array);
    t.deepEqual(
      await run(kernel, [x], 60, Uint16Array),
      x.map((value) => value + 0xff00),
    );
  }
});

test('literals that WGSL cannot write, and constants that overflow, compile', async (t) => {
  const values = [Infinity, -Infinity, NaN, -0, 3.4028234663852886e38, Math.fround(-0.1)];
  const kernel = compileKernel(target, 1, (k) => {
    k.memory('argument', 'f32', 1, false);
    const y = k.memory('argument', 'f32', 8);
    const least = literal('i32', -(2 ** 31));
    const overflows = [k.mul(literal('f32', 1e38), 100), k.convert(k.add(least, least), 'f32')];
    [...values.map((value) => literal('f32', value)), ...overflows].forEach((value, i) =>
      k.store(at(y, literal('i32', i)), value),
    );
  });
  t.false(kernel.code.includes('@binding(0)'), 'an unused argument is not bound');
  t.deepEqual([...(await run(kernel, [counting(1)], 8, Float32Array))], [...values, Infinity, 0]);
});

test('every task of a grid over 65,535 workgroups runs', async (t) => {
  const tasks = 65_537;
  const build = (k) => k.store(at(k.memory('argument', 'i32', tasks), k.task), k.task);
  const result = await run(compileKernel(target, tasks, build, 1), [], tasks);
  t.true(result.every((value, i) => value === i));
});

test('barriers work in a loop whose bound depends on the workgroup', async (t) => {
  const kernel = compileKernel(target, 24, (k) => {
    const y = k.memory('argument', 'i32', 24);
    const shared = k.memory('workgroup', 'i32', 8);
    const member = k.rem(k.task, 8);
    const value = k.variable(member);
    k.loop(0, k.div(k.task, 8), 1, () => {
      k.store(at(shared, member), value);
      k.barrier();
      k.assign(value, k.load(at(shared, k.rem(k.add(member, 1), 8)), 1));
      k.barrier();
    });
    k.store(at(y, k.task), value);
  });
  t.deepEqual(
    await run(kernel, [], 24),
    counting(24).map((i) => (i + Math.floor(i / 8)) % 8),
  );
});

test('a kernel that a software driver would cut short is refused', (t) => {
  const build = (k) => k.loop(0, 300, 1, () => k.loop(0, 300, 1, () => {}));
  t.throws(() => compileKernel(target, 1, build), { message: /stop at 65535/ });
  t.notThrows(() => compileKernel({ ...target, hardware: true }, 1, build));
});
