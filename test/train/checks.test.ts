import test from 'ava';
import { Dense, KvCache, softmax } from '../../nn/index.ts';
import { rewrite } from '../../passes/index.ts';
import { cond, ones, remat, scan, tensor, trace, zeros } from '../../tracer/index.ts';
import { checked } from '../../tracer/internal.ts';
import { adam, evaluate, setup, train } from '../../train/index.ts';
import { assertClose } from '../support/devices.ts';

const options = { device: 'wasm' };
const fault = { name: 'RangeError', message: 'Too large.' };
const small = (x) => checked(x, x.lt(9), fault.message);

const head = (model, x) => [model.forward(x).square().mean(), small(x)];
const ignoringChecks = {
  remat: (model, x) => remat((y) => head(model, y))(x)[0],
  scan: (model, x) => scan((_, y) => head(model, y), tensor(0), x.unsqueeze(0))[0],
  cond: (model, x) =>
    cond(
      x.sum().gt(0),
      () => head(model, x),
      () => head(model, x.neg()),
    )[0],
};

for (const [name, loss] of Object.entries(ignoringChecks)) {
  test(`a check in ${name} whose value the loss ignores stops no step`, async (t) => {
    const model = new Dense(2, 1);
    const opt = setup(adam(), model);
    await train(loss, model, [[ones([1, 2])], [ones([1, 2])]], opt, {
      ...options,
      progress: false,
    });
    t.is(opt.step, 2);
  });
}

test("a user's pass finds its composites in a loss that has a check", async (t) => {
  const withoutSoftmax = (graph) =>
    rewrite(graph, (_, { op, attrs }, [x]) =>
      op === 'composite' && attrs.name === 'softmax' ? x : undefined,
    );
  const { loss } = await evaluate((_, x) => softmax(small(x)).mean(), {}, [[tensor([[1, 5]])]], {
    ...options,
    passes: [withoutSoftmax],
  });
  t.is(loss, 3);
});

test('a failed check undoes a scatter into state', async (t) => {
  const [ring, cursor] = [zeros([4]), tensor(0, 'i32')];
  const push = await trace((x) => {
    ring.assign(ring.setSlice(cursor, small(x)));
    cursor.assign(cursor.add(2));
  }).compile(options);
  await push(tensor([1, 2]));
  await t.throwsAsync(push(tensor([9, 9])), fault);
  t.deepEqual([await ring.array(), await cursor.item()], [[1, 2, 0, 0], 2]);
});

test('a failed check undoes a loop, whose cache keeps its length and is not copied', async (t) => {
  const [total, cache] = [zeros([]), new KvCache([1, 1, 1024, 4])];
  const feed = await trace((tokens) => {
    const step = (_, x) => {
      total.assign(total.add(cache.attend(x, x, small(x)).sum()));
      return [null, null];
    };
    scan(step, null, tokens);
  }).compile(options);
  await feed(ones([2, 1, 1, 1, 4]));
  await t.throwsAsync(feed(ones([2, 1, 1, 1, 4]).mul(9)), fault);
  await assertClose(t, total, 8);
  t.is(await cache.length.item(), 2);
  t.true(feed.stats.arenaBytes < 4 * cache.keys.size);
});
