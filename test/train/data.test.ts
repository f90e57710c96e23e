import test from 'ava';
import { arange, cpuDevice, seed, tensor, zeros } from 'tracefuse';
import { DataLoader, mapData, splitData } from 'tracefuse/train';

const numbers = (count) => tensor(Int32Array.from({ length: count }, (_, i) => i));
const sorted = (batches) => batches.flat().sort((a, b) => a - b);
const upTo = (count) => [...Array(count).keys()];

async function epochOf(loader, pick = (batch) => batch) {
  const batches = [];
  for await (const batch of loader) batches.push(await pick(batch).array());
  return batches;
}

test('batches keep the form of the tree, with a partial last one', async (t) => {
  const data = { x: [arange(10).reshape([5, 2])], y: new Map([['k', numbers(5)]]) };
  const loader = new DataLoader(data, { batchSize: 2 });
  const batches = [...loader];
  t.deepEqual([loader.length, batches.length], [3, 3]);
  t.deepEqual(await batches[1].x[0].array(), [
    [4, 5],
    [6, 7],
  ]);
  t.deepEqual(await batches[2].y.get('k').data(), new Int32Array([4]));
  t.deepEqual(await epochOf(new DataLoader(numbers(5), { batchSize: 2, partial: false })), [
    [0, 1],
    [2, 3],
  ]);
});

test('every dtype is batched as it is', async (t) => {
  for (const dtype of ['f16', 'f64', 'u32', 'bool']) {
    const [, batch] = new DataLoader(
      tensor(
        [
          [0, 0],
          [1, 0],
        ],
        { dtype },
      ),
    );
    t.deepEqual([batch.dtype, [...(await batch.data())]], [dtype, [1, 0]]);
  }
});

test.serial('shuffling keeps rows together, changes by epoch and repeats by seed', async (t) => {
  const make = (options) =>
    new DataLoader([numbers(50), numbers(50)], { batchSize: 8, shuffle: true, ...options });
  const first = ([x]) => x;
  seed(1);
  const [loader, sibling] = [make(), make()];
  const epochs = [await epochOf(loader, first), await epochOf(loader, first)];
  t.deepEqual(sorted(epochs[0]), upTo(50));
  t.notDeepEqual(epochs[0], epochs[1]);
  t.notDeepEqual(epochs[0], await epochOf(sibling, first));
  seed(1);
  t.deepEqual(await epochOf(make(), ([, y]) => y), epochs[0]);
  t.deepEqual(await epochOf(make({ seed: 7 }), first), await epochOf(make({ seed: 7 }), first));
});

test('every order is equally likely', async (t) => {
  const loader = new DataLoader(
    { length: 3, get: String },
    { batchSize: 3, shuffle: true, seed: 0 },
  );
  const counts = {};
  for (let epoch = 0; epoch < 6000; epoch++) {
    for (const batch of loader) counts[batch.join('')] = (counts[batch.join('')] ?? 0) + 1;
  }
  t.is(Object.values(counts).filter((count) => Math.abs(count - 1000) < 120).length, 6);
});

test('data sets and streams are collated, whether asynchronous or not', async (t) => {
  const example = (i) => ({ x: tensor([i, i]), y: i, bytes: new Uint8Array([i]) });
  async function* stream() {
    for (let i = 0; i < 3; i++) yield example(i);
  }
  const asynchronous = [{ length: 3, get: async (i) => example(i) }, stream];
  for (const source of [{ length: 3, get: example }, () => upTo(3).map(example), ...asynchronous]) {
    const loader = new DataLoader(source, { batchSize: 2 });
    t.deepEqual(await epochOf(loader, ({ x }) => x), [
      [
        [0, 0],
        [1, 1],
      ],
      [[2, 2]],
    ]);
    t.deepEqual(await epochOf(loader, ({ y }) => y), [[0, 1], [2]]);
    t.deepEqual(await epochOf(loader, ({ bytes }) => bytes), [[[0], [1]], [[2]]]);
    if (asynchronous.includes(source)) t.throws(() => [...loader], { message: /for await/ });
  }
});

test('a restored loader carries on within its epoch; one that was left starts the next', async (t) => {
  for (const source of [numbers(20), () => upTo(20)]) {
    const make = (value) =>
      new DataLoader(source, { batchSize: 3, shuffle: true, shuffleBuffer: 8, seed: value });
    const whole = make(1);
    const expected = [await epochOf(whole), await epochOf(whole)];
    t.deepEqual(sorted(expected[0]), upTo(20));
    t.notDeepEqual(expected[0].flat(), upTo(20));

    const [stopped, resumed] = [make(1), make(2)];
    for await (const _ of stopped.prefetchTo('wasm')) if (stopped.saveState().position === 2) break;
    resumed.prepareRestore(stopped.saveState())();
    t.deepEqual(await epochOf(resumed), expected[0].slice(2));
    t.deepEqual([await epochOf(resumed), await epochOf(stopped)], [expected[1], expected[1]]);
  }
});

test('prefetching reads one batch ahead, frees the last, and reports a failure in its turn', async (t) => {
  const device = await cpuDevice({ backend: 'wasm' });
  const asked = [];
  const get = async (i) =>
    asked.push(i) > 3 ? Promise.reject(new Error('unreadable')) : tensor([i]);
  const seen = [];
  const read = async () => {
    for await (const batch of await device.put(new DataLoader({ length: 5, get }))) {
      await new Promise((resolve) => setTimeout(resolve, 1));
      t.is(batch.device, device);
      t.is(asked.length, seen.push(batch) + 1);
    }
  };
  await t.throwsAsync(read, { message: 'unreadable' });
  t.is(seen.length, 3);
  await t.throwsAsync(async () => seen[0].data(), { message: /disposed/ });
});

test('splitData and mapData', async (t) => {
  const arrays = (parts) => Promise.all(parts.map(([part]) => part.array()));
  t.deepEqual(await arrays(splitData([numbers(5)], 0.8)), [[0, 1, 2, 3], [4]]);
  t.deepEqual(await arrays(splitData([numbers(5)], { at: [1, 2] })), [[0], [1, 2], [3, 4]]);
  t.deepEqual(splitData(['a', 'b', 'c'], 2), [['a', 'b'], ['c']]);
  t.deepEqual(splitData(Uint8Array.of(4, 5), 0.5), [Uint8Array.of(4), Uint8Array.of(5)]);
  const dealt = await arrays(splitData([numbers(20)], { at: [0.5, 0.25], shuffle: true, seed: 1 }));
  t.deepEqual([dealt.map(({ length }) => length), sorted(dealt)], [[10, 5, 5], upTo(20)]);
  t.notDeepEqual(dealt.flat(), upTo(20));

  const doubled = mapData((x) => x.mul(2), { length: 4, get: (i) => i });
  const loader = new DataLoader(splitData(doubled, 0.5)[1], { batchSize: 2 });
  t.deepEqual(await epochOf(mapData(loader, (x) => x.add(1))), [[5, 7]]);
});

test('bad data is refused', (t) => {
  const refuses = (f, message) => t.throws(f, { message });
  refuses(
    () => new DataLoader([zeros([4, 2]), zeros([3])]),
    /"0" is f32\[4,2\] and "1" is f32\[3\]/,
  );
  refuses(() => new DataLoader(zeros([])), /first axis/);
  refuses(() => new DataLoader([zeros([2]), new Int32Array(2)]), /tensor\(\.\.\.\)/);
  refuses(() => new DataLoader({ x: zeros([2]), names: ['a', 'b'] }), /for text/);
  refuses(() => new DataLoader({}), /no tensors/);
  refuses(() => new DataLoader(zeros([2]), { batchSize: 0 }), /batchSize/);
  refuses(() => new DataLoader(zeros([2]), { batchsize: 1 }), /no option .batchsize/);
  refuses(
    () => [...new DataLoader(() => [zeros([1]), zeros([2])], { batchSize: 2 })],
    /Pad or crop/,
  );
  refuses(() => splitData(zeros([4]), [0.7, 0.7]), /cannot split 4 examples/);
});
