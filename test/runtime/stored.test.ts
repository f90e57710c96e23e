import test from 'ava';
import fs from 'node:fs';
import { crc32 } from 'node:zlib';
import {
  BatchNorm,
  Chain,
  Conv,
  Dense,
  Dropout,
  flatten,
  relu,
  trainMode,
} from '../../nn/index.ts';
import { loadProgram } from '../../runtime/index.ts';
import { unseal } from '../../runtime/stored/container.ts';
import { seal } from '../../runtime/stored/seal.ts';
import { randn, seed, spec, tensor, trace } from '../../tracer/index.ts';
import { adam, adjust, descent, setup, trainStep, update } from '../../train/index.ts';
import { assertClose } from '../support/devices.ts';
import { prepareWebGpu } from '../support/webgpu.ts';

await prepareWebGpu();
const list = async (result) => [...(await result.data())];
const serialized = async (f, ...specs) =>
  (await trace(f, ...specs).compile({ device: 'wasm' })).serialize();

for (const device of ['wasm', 'native', 'webgpu']) {
  test.serial(`${device}: a loaded model gives what the compiled one did`, async (t) => {
    seed(1);
    const model = new Chain(
      new Conv([3, 3], 2, 4),
      new BatchNorm(4),
      relu,
      flatten,
      new Dense(36, 3),
    );
    const x = randn([2, 2, 5, 5]);
    const compiled = await trace(model, x).compile({ device });
    const expected = await compiled(x);
    const [own, portable] = [
      await compiled.serialize(),
      await compiled.serialize({ portable: true }),
    ];
    model.layers[4].bias.assign(9);

    const loaded = await loadProgram(own, { device: compiled.device });
    t.deepEqual([loaded.device, loaded.inputs], [device, [{ dtype: 'f32', shape: [2, 2, 5, 5] }]]);
    const result = await loaded(x);
    t.like(result, { shape: [2, 3], dtype: 'f32' });
    t.deepEqual(await list(result), await list(expected));
    t.deepEqual(await list(await loaded(await x.data())), await list(expected));
    loaded.dispose();
    await t.throwsAsync(loaded(x), { message: /disposed/ });

    const elsewhere = await loadProgram(portable.buffer);
    await assertClose(t, expected, await (await elsewhere(x)).data());
    elsewhere.dispose();
    const { features } = unseal(portable).program.target;
    t.true(features.every((feature) => ['avx2', 'neon'].includes(feature)));
  });

  // Each holds `(x) => ({ y: x * [2, 3], calls })`, where `calls` counts from 5.
  test.serial(`${device}: a version 1 file still loads`, async (t) => {
    const loading = loadProgram(fs.readFileSync(`test/runtime/programs/v1-${device}.tfp`));
    if (device === 'native' && `${process.platform}-${process.arch}` !== 'linux-x64') {
      await t.throwsAsync(loading, { message: /built for linux-x64/ });
      return;
    }
    const loaded = await loading;
    const { y, calls } = await loaded(Float32Array.of(10, 100));
    t.deepEqual([await list(y), await list(calls)], [[20, 300], [6]]);
    loaded.dispose();
  });

  // Each takes up to 100 numbers, sums them in pairs, and adds their mean to a total of 5.
  test.serial(`${device}: a version 2 file still loads, with its axis`, async (t) => {
    const loading = loadProgram(fs.readFileSync(`test/runtime/programs/v2-${device}.tfp`));
    if (device === 'native' && `${process.platform}-${process.arch}` !== 'linux-x64') {
      await t.throwsAsync(loading, { message: /built for linux-x64/ });
      return;
    }
    const loaded = await loading;
    await t.throwsAsync(loaded(new Float32Array(102)), { message: /'n'.*100/ });
    await t.throwsAsync(loaded(new Float32Array(3)), { message: /With n = 3/ });
    await loaded([1, 3]);
    const { pairs, total } = await loaded([1, 2, 3, 6]);
    t.deepEqual([pairs.shape, await list(pairs), await list(total)], [[2], [3, 9], [10]]);
    loaded.dispose();
  });
}

test('a stored condition names its file, but not its folder', async (t) => {
  const loaded = await loadProgram(await serialized((x) => x.reshape([-1, 2]), spec(['n'])));
  await t.throwsAsync(loaded([1, 2, 3]), { message: /\nAt stored\.test\.ts:\d+/ });
});

test('state carries on from call to call, in call order, and a refused call leaves it', async (t) => {
  const total = tensor([100]);
  const add = (x) => {
    total.assign(total.add(x));
    return total;
  };
  const loaded = await loadProgram(await serialized(add, spec([1])));
  const reused = Float32Array.of(1);
  const calls = [loaded(tensor([10])), loaded(reused), loaded(reused.fill(2))];
  await t.throwsAsync(loaded([1, 2]), { name: 'ShapeError' });
  const results = await Promise.all([...calls, loaded(0)]);
  t.deepEqual(await Promise.all(results.map(list)), [[110], [111], [113], [113]]);
});

test('arguments and results are trees, of any dtype', async (t) => {
  const f = ({ ids, mask }, [half], scale) => ({
    kept: new Map([['ids', ids.mul(scale)]]),
    pair: [mask.not(), half.add(1)],
    same: ids,
    unit: 'cm',
  });
  const specs = [{ ids: spec([2], 'i32'), mask: spec([2], 'bool') }, [spec([3], 'f16')], 3];
  const loaded = await loadProgram(await serialized(f, ...specs));
  const first = { mask: [true, false], ids: Int32Array.of(4, 5) };
  const half = [Float32Array.of(0.5, 1, 2)];
  const { kept, pair, same, unit } = await loaded(first, half, 3);
  t.deepEqual(await kept.get('ids').data(), Int32Array.of(12, 15));
  t.deepEqual(await pair[0].data(), Uint8Array.of(0, 1));
  t.deepEqual(await pair[1].data(), Float32Array.of(1.5, 2, 3));
  t.deepEqual([await list(same), unit], [[4, 5], 'cm']);

  const refused = (message, ...args) => t.throwsAsync(loaded(...args), { message });
  await refused(/arguments\[2\] was fixed as 3/, first, half, 4);
  await refused(/arguments\[0\]\.mask must be bool\[2\]/, { ids: first.ids }, half);
  await refused(/extra entry, other/, { ...first, other: 1 }, half);
  await refused(
    /cannot hold its element 1, 0\.5/,
    { ...first, ids: Float32Array.of(1, 0.5) },
    half,
  );
  await refused(/must be i32\[2\], not f32\[2\]/, { ...first, ids: tensor([1, 2]) }, half);
});

test('what is stored is the model in its present mode', async (t) => {
  const model = new Dropout(0.5);
  const compiled = await trace(model, spec([64])).compile({ device: 'wasm' });
  trainMode(model);
  const loaded = await loadProgram(await compiled.serialize());
  const draw = async () => list(await loaded(Array(64).fill(1)));
  t.deepEqual(new Set(await draw()), new Set([0, 2]));
  t.notDeepEqual(await draw(), await draw());
});

test('what could not run alone is refused', async (t) => {
  const uncalled = await trace((x) => x).compile({ device: 'wasm' });
  await t.throwsAsync(uncalled.serialize(), { message: /Call the function first/ });
  const reference = await trace((x) => x, spec([1])).compile({ device: 'reference' });
  await t.throwsAsync(reference.serialize(), { message: /'reference' device has no code/ });
  await t.throwsAsync(
    serialized((x) => void x.assign(1), spec([1])),
    { message: /assigns to argument 0/ },
  );
  await t.throwsAsync(
    serialized((x) => [x, Math.abs], spec([1])),
    { message: /cannot be stored/ },
  );

  const model = new Dense(1, 1);
  const step = await trainStep(
    (m, x) => m.forward(x).sum(),
    model,
    setup(
      descent((step) => 1 / (1 + step)),
      model,
    ),
    {
      device: 'wasm',
    },
  );
  await step(tensor([[1]]));
  await t.throwsAsync(step.serialize(), { message: /updates an optimiser/ });
});

for (const device of ['wasm', 'native', 'webgpu']) {
  test.serial(`${device}: a stored step trains on as the compiled one does`, async (t) => {
    const model = new Dense(2, 1);
    const opt = setup(adam({ lr: 0.5 }), model);
    const step = await trainStep((m, x) => m.forward(x).sub(3).square().mean(), model, opt, {
      device,
    });
    const x = tensor([[1, -2]]);
    await step(x);
    adjust(opt, { lr: 0.125 });
    const loaded = await loadProgram(await step.serialize());
    t.is(opt.step, 1);
    for (let i = 0; i < 5; i++) t.deepEqual(await list(await loaded(x)), await list(await step(x)));
    loaded.dispose();
  });
}

test('a stored step takes its rate as an argument, in place of a schedule', async (t) => {
  const weight = tensor([0]);
  const opt = setup(adam({ lr: (step) => step }), weight);
  const step = (lr) => {
    update(opt, weight, tensor([1]), { lr });
    return weight;
  };
  const loaded = await loadProgram(await serialized(step, spec([])));
  await loaded(1);
  await assertClose(t, tensor(await list(await loaded(10))), [-11]);

  const refused = (hyper, message) =>
    t.throws(() => update(opt, weight, tensor([1]), hyper), { message });
  refused({ betas: tensor(0.5) }, /adam works on betas in JavaScript/);
  refused({ lr: 0.5 }, /scalar tensor/);
  refused({ rate: tensor(1) }, /no option 'rate'/);
  t.is(opt.step, 0);
});

test('damaged files and unfit devices are refused', async (t) => {
  const file = await serialized((x) => x.exp(), spec([4]));
  t.is(new DataView(file.buffer).getUint32(16, true), crc32(file.subarray(20)));
  const refused = (bytes, message, options) =>
    t.throwsAsync(loadProgram(bytes, options), { message });
  await refused('model.tfp', /takes the bytes/);
  await refused(new Uint8Array(100), /not a program/);
  await refused(file.subarray(0, -1), /truncated/);
  await refused(file.with(100, file[100] ^ 1), /checksum/);
  await refused(file.with(8, 3), /version 3.*Upgrade/);
  await refused(file, /compiled for 'wasm', so it cannot run on 'webgpu'/, { device: 'webgpu' });

  const changed = (device, change) => {
    const stored = unseal(fs.readFileSync(`test/runtime/programs/v1-${device}.tfp`));
    change(stored.program);
    return seal(stored);
  };
  await refused(
    changed('wasm', ({ target }) => target.features.push('wide')),
    /needs wide/,
  );
  await refused(
    changed('webgpu', ({ kernels }) => (kernels[0].workgroupSize = 1e6)),
    /workgroups of 1000000/,
  );
  const arrays = 'var<workgroup> a: array<vec4<f32>, 100000>; var<workgroup> b: array<u32, 4>;';
  await refused(
    changed('webgpu', ({ kernels }) => (kernels[0].code += arrays)),
    /1600016 bytes of workgroup memory/,
  );
});
