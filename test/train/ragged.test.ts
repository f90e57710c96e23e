import test from 'ava';
import { ones, tensor } from '../../tracer/index.ts';
import { DataLoader, mapData, padBatch } from '../../train/index.ts';

const examples = Array.from({ length: 203 }, (_, i) =>
  new Int32Array(1 + ((i * 37) % 50)).fill(i + 1),
);
const options = {
  batchSize: 4,
  shuffle: true,
  seed: 1,
  shuffleBuffer: 8,
  sortBy: (each) => each.length,
  collate: padBatch(),
};

async function all(loader, most = Infinity) {
  const batches = [];
  for await (const batch of loader) if (batches.push(await batch.array()) === most) break;
  return batches;
}

test('padBatch pads each field with its value, and stacks the rest', async (t) => {
  const join = padBatch({ value: [0, -100], mask: true });
  const [x, y, label, mask] = join([
    [ones([2, 1]), Int32Array.of(1), 7],
    [ones([1, 1]), Int32Array.of(2, 3), 8],
  ]);
  t.deepEqual(await x.array(), [
    [[1], [1]],
    [[1], [0]],
  ]);
  t.deepEqual(
    [y.dtype, await y.array()],
    [
      'i32',
      [
        [1, -100],
        [2, 3],
      ],
    ],
  );
  t.deepEqual(await label.array(), [7, 8]);
  t.deepEqual(await mask.array(), [
    [true, true],
    [true, false],
  ]);
  t.throws(() => padBatch()([ones([1, 2]), ones([1, 3])]), { message: /Only their first axes/ });
  t.throws(() => padBatch({ value: { a: 0 } })([{ b: [1] }]), {
    message: /a number for each sequence/,
  });
  t.throws(() => padBatch({ value: -100 })([Uint32Array.of(1)]));
});

for (const [name, data] of Object.entries({
  'a list': examples,
  'an async data set': { length: examples.length, get: async (i) => examples[i] },
  'a stream': () => examples,
})) {
  test(`sorted batches of ${name} hold each example once, pad little, and resume exactly`, async (t) => {
    const whole = await all(new DataLoader(data, options));
    t.is(new Set(whole.flat().map(([id]) => id)).size, 203);
    t.is(whole.flat().length, 203);
    t.true(whole.flat(2).length < 1.1 * examples.reduce((sum, each) => sum + each.length, 0));
    for (const taken of [5, 32, 40]) {
      const [stopped, resumed] = [0, 1].map(() => new DataLoader(data, options));
      await all(stopped, taken);
      resumed.prepareRestore(stopped.saveState())();
      t.deepEqual(await all(resumed), whole.slice(taken));
    }
    t.is((await all(new DataLoader(data, { ...options, partial: false }))).flat().length, 200);
  });
}

test('collate takes the rows of tensors, and comes before mapData', (t) => {
  const loader = new DataLoader(
    { x: tensor([1, 2, 3]) },
    { batchSize: 2, collate: (rows) => rows.length },
  );
  t.deepEqual([...mapData(loader, (count) => -count)], [-2, -1]);
  t.throws(() => new DataLoader(examples, { collate: padBatch }), { message: /call it first/ });
});
