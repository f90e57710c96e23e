import test from 'ava';
import * as nn from '../../nn/index.ts';
import { arange, rand, seed, spec, tensor, trace } from '../../tracer/index.ts';

seed(0);
const square = arange(4).reshape([1, 1, 2, 2]);
const kinds = async (batch) =>
  new Set((await batch.reshape([batch.shape[0], -1]).array()).map(String).sort());
const rounded = async (x) =>
  [...(await x.data())].map((each) => Math.round(each * 1000) / 1000 + 0);

test.serial('each example gets its own draw, at each call and any batch size', async (t) => {
  const draws = await trace(
    (x) => [
      nn.randomFlip(x),
      nn.randomCrop(x, { size: 1 }),
      nn.randomCrop(x, { pad: 1 }),
      nn.colorJitter(nn.randomAffine(x.div(9), { degrees: 9 }), { contrast: 0.2 }),
    ],
    spec(['n', 1, 2, 2]),
  ).compile({ device: 'wasm' });
  const [first, second] = [
    await draws(square.tile([200, 1, 1, 1])),
    await draws(square.tile([200, 1, 1, 1])),
  ];
  t.deepEqual(await kinds(first[0]), new Set(['0,1,2,3', '1,0,3,2']));
  t.deepEqual(await kinds(first[1]), new Set(['0', '1', '2', '3']));
  t.is((await kinds(first[2])).size, 9);
  t.true((await kinds(first[3])).size > 190);
  t.notDeepEqual(await first[0].data(), await second[0].data());
});

test('randomAffine turns clockwise, and shifts by a share of the size', async (t) => {
  t.deepEqual(await rounded(nn.randomAffine(square, { degrees: [90, 90] })), [2, 0, 3, 1]);
  t.deepEqual(
    await rounded(nn.randomAffine(square.add(1), { translate: [0.5, 0.5] })),
    [0, 0, 0, 1],
  );
  t.throws(() => nn.randomAffine(square, { scale: 2 }), { message: /scale is a factor/ });
});

test('colorJitter follows the colour wheel', async (t) => {
  const orange = tensor([1, 0.5, 0], { shape: [1, 3, 1, 1] });
  t.deepEqual(await rounded(nn.colorJitter(orange, { hue: [1 / 3, 1 / 3] })), [0, 1, 0.5]);
  t.deepEqual(await rounded(nn.colorJitter(orange, { brightness: [1.5, 1.5] })), [1, 0.75, 0]);
  const any = rand([2, 3, 4, 4]);
  t.true((await nn.colorJitter(any, { hue: 0, saturation: 0 }).sub(any).abs().max().item()) < 1e-5);
});

test('mixup blends inputs and targets alike, by a beta distribution', async (t) => {
  const labels = arange(20_000, 'i32').mod(2);
  for (const alpha of [0.02, 0.4, 3]) {
    const [x, y] = nn.mixup(labels.cast('f32'), labels, { alpha, classes: 2 });
    t.true((await x.sub(y.slice(null, 1)).abs().max().item()) < 1e-6);
    t.true(Math.abs((await x.variance().item()) * (8 * alpha + 4) - 1) < 0.05);
  }
});
