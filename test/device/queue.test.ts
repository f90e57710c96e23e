import test from 'ava';
import fc from 'fast-check';
import { cpuDevice, ones, spec, tensor, trace, zeros } from 'tracefuse';
import { descent, setup, update } from 'tracefuse/train';
import { resolveDevice } from '../../tracer/internal.ts';
import { prepareDevices } from '../support/devices.ts';

test.before(prepareDevices);

const MiB = 2 ** 20;

/** Keeps every new program of a device from loading, until the function that it gives is called. */
function holdLoads(t, { engine: { backend } }) {
  const { promise, resolve } = withResolvers();
  const load = backend.load.bind(backend);
  backend.load = (program) => promise.then(() => load(program));
  t.teardown(() => delete backend.load);
  return resolve;
}

function withResolvers() {
  let resolve;
  const promise = new Promise((given) => (resolve = given));
  return { promise, resolve };
}

for (const name of ['wasm', 'native', 'webgpu']) {
  test.serial(
    `on ${name}, a warm call waits for a compile only if it changes its tensors`,
    async (t) => {
      const device = await resolveDevice(name);
      const weight = tensor([2]);
      const scale = await trace((x) => x.mul(weight).sum()).compile({ device });
      const other = await trace((x) => x.neg(), spec([])).compile({ device });
      const grow = await trace(() => weight.assign(weight.add(1)).sum()).compile({ device });
      await scale(ones([1]));
      await grow();

      const letLoad = holdLoads(t, device);
      const cold = scale(ones([5]));
      t.is(await (await scale(ones([1]))).item(), 3);
      t.is(await (await other(tensor(1))).item(), -1);
      const grown = grow();
      const afterwards = scale(ones([1]));
      letLoad();
      const results = await Promise.all([cold, grown, afterwards]);
      t.deepEqual(await Promise.all(results.map((result) => result.item())), [15, 4, 4]);
    },
  );
}

test.serial(
  'warm calls run between the steps of generating code, and do not starve it',
  async (t) => {
    const warm = await trace((x) => x.neg(), spec([])).compile({ device: 'wasm' });
    const deep = (x) =>
      Array.from({ length: 40 }).reduce((y, _, i) => y.cumSum().mul(1 / (i + 9)), x);
    let isDone = false;
    const cold = (await trace(deep).compile({ device: 'wasm' }))(ones([9])).then(
      () => (isDone = true),
    );
    let calls = 0;
    for (const x = tensor(1); !isDone; calls++) await warm(x);
    await cold;
    t.true(calls > 1);
  },
);

test.serial(
  'calls on several devices, cold and warm, give what they would one by one',
  async (t) => {
    const devices = await Promise.all(
      ['wasm', 'native', 'webgpu'].map((name) => resolveDevice(name)),
    );
    const index = fc.nat(2);
    const moves = fc.array(fc.tuple(fc.nat(5), index, index, index), { maxLength: 25 });
    const property = fc.asyncProperty(moves, async (list) => {
      const numbers = [1, 2, 3];
      const tensors = numbers.map((n) => ones([2000], 'i32').mul(n));
      const add = (to, from) => void tensors[to].assign(tensors[to].add(tensors[from]));
      const compiled = await Promise.all(devices.map((device) => trace(add).compile({ device })));
      const [reads, wanted, calls] = [[], [], []];
      for (const [kind, to, from, device] of list) {
        if (kind <= 2) {
          calls.push(kind === 0 ? add(to, from) : compiled[device](to, from));
          numbers[to] += numbers[from];
        } else if (kind === 3) {
          tensors[to].assign(tensors[from]);
          numbers[to] = numbers[from];
        } else if (kind === 4) {
          calls.push(devices[device].put(Object.assign(new (class Holder {})(), [tensors[to]])));
        } else {
          reads.push(tensors[to].data());
          wanted.push(numbers[to]);
        }
      }
      const all = await Promise.all([...reads, ...tensors.map((each) => each.data())]);
      await Promise.all(calls);
      t.deepEqual(
        all.map((data) => data[1999]),
        [...wanted, ...numbers],
      );
    });
    await fc.assert(property, { seed: 1, numRuns: 40 });
  },
);

test.serial('a call that cannot be compiled moves no weight and counts no step', async (t) => {
  const weight = zeros([2], 'f64');
  const opt = setup(descent(), weight);
  const step = await trace((g) => update(opt, weight, g)).compile({ device: 'webgpu' });
  await t.throwsAsync(step(ones([2], 'f64')), { name: 'DTypeError' });
  t.deepEqual([opt.step, weight.device.kind, await weight.array()], [0, 'wasm', [0, 0]]);
});

test.serial(
  'large ops on native tensors run there, and small ones need no C compiler',
  async (t) => {
    const [native, wasm] = [
      await cpuDevice({ backend: 'native' }),
      await cpuDevice({ backend: 'wasm' }),
    ];
    const large = await native.put(ones([16, MiB]));
    const { peakBytes } = wasm.memory();
    const halves = large.div(2);
    t.is(await halves.sum().item(), 8 * MiB);
    t.true(wasm.memory().peakBytes < peakBytes + MiB);

    const small = await native.put(tensor([1, 2]));
    holdLoads(t, native);
    t.deepEqual(await small.exp().log().round().array(), [1, 2]);
    t.deepEqual(await halves.slice(3, [5, 7]).array(), [0.5, 0.5]);
    t.is(small.neg().device, native);
  },
);
