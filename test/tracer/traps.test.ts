import test from 'ava';
import { grad, permutation, randn, Rng, seed, tensor, trace, zeros } from 'tracefuse';
import { BatchNorm, Chain, Dense, Dropout, f16, loadState, trainMode } from 'tracefuse/nn';
import { assertClose, devices, prepareDevices } from '../support/devices.ts';
import { warningsDuring } from '../support/warnings.ts';

await prepareDevices();

test.serial('assigning to a slice warns once, and shows setSlice', async (t) => {
  const cache = zeros([2, 2]);
  const warnings = await warningsDuring(() => {
    for (const row of [0, 1]) cache.slice(row).assign(tensor([1, 2]));
  });
  t.is(warnings.length, 1);
  t.regex(warnings[0], /setSlice/);
  await assertClose(t, cache.setSlice(5, tensor([[1, 2]])).reshape([-1]), [0, 0, 1, 2]);
});

test('a layer that changes nothing still gives a new tensor', async (t) => {
  for (const layer of [new Dropout(0.5), new Chain()]) {
    const x = tensor([1, 2]);
    const y = layer.forward(x);
    x.assign(x.mul(2));
    await assertClose(t, y, [1, 2]);
  }
});

test('a masked row of a nested logSumExp has no gradient', async (t) => {
  const x = tensor([-Infinity, -Infinity, 0, 0], { shape: [2, 2] });
  await assertClose(t, grad((a) => a.logSumExp(1).logSumExp())(x).reshape([-1]), [0, 0, 0.5, 0.5]);
});

test('running statistics stay f32 in an f16 layer', async (t) => {
  const wide = new BatchNorm(1);
  wide.runningVar.assign(90_000);
  wide.runningMean.assign(1000);
  const layer = f16(wide);
  await assertClose(t, layer.forward(tensor([[1300]], 'f16')), [[1]], 1e-3);
  trainMode(layer).forward(tensor([[1000], [1002]], 'f16'));
  await assertClose(t, layer.runningMean, [1000.1], 1e-6);
});

test('loadState takes plain objects of layers', async (t) => {
  const [a, b] = [0, 1].map(() => ({ first: new Dense(2, 2), rest: [new Dense(2, 1)] }));
  loadState(a, b);
  await assertClose(t, a.rest[0].weight, b.rest[0].weight, 0);
});

test('array checks the rank that it is given', async (t) => {
  t.deepEqual(await tensor([[true]]).array(2), [[1]]);
  await t.throwsAsync(zeros([2]).array(2), { message: /has 1 axes, not 2/ });
});

test.serial('a draw that is put off has the values of one that is not', async (t) => {
  const draw = () => [randn([300, 100]), randn([3]), randn([20_000])];
  const atOnce = await trace(draw).compile({ device: 'wasm' });
  seed(4);
  const wanted = await atOnce();
  seed(4);
  const found = draw();
  seed(5);
  for (const i of [2, 1, 0]) await assertClose(t, found[i], wanted[i]);
});

test.serial('a permutation is the same inside trace and outside', async (t) => {
  for (const count of [0, 1, 2, 5000]) {
    const inside = await trace(() => permutation(count)).compile({ device: 'wasm' });
    seed(count);
    const wanted = await inside();
    seed(count);
    await assertClose(t, permutation(count), wanted, 0);
  }
});

for (const device of devices) {
  test(`topK of a long axis is the start of a sort, on ${device}`, async (t) => {
    const ties = new Rng(1).randn([3, 701]).mul(2).round();
    const odd = tensor([[NaN, Infinity, NaN, -Infinity]]).broadcastTo([3, 4]);
    const cases = [
      [ties, 5, 1],
      [ties.transpose().cast('i32'), 1, 0],
      [ties.setSlice(9, odd, 1), 7, 1],
      [zeros([2, 99]).sub(Infinity), 3, 1],
    ];
    const places = (all) => all.map((x, i) => x.topK(cases[i][1], cases[i][2])[1]);
    const found = await (await trace(places).compile({ device }))(cases.map(([x]) => x));
    for (const [i, [x, k, axis]] of cases.entries()) {
      await assertClose(t, found[i], x.argSort(axis, { descending: true }).sliceAt(0, k, axis), 0);
    }
  });
}
