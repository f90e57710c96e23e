import test from 'ava';
import { inspect } from 'node:util';
import {
  arange,
  concat,
  einsum,
  eye,
  full,
  linspace,
  ones,
  stack,
  tensor,
  Tensor,
  trace,
  treeLeaves,
  treeMap,
  treePaths,
  where,
  zeros,
} from '../../tracer/index.ts';
import { flatten, isFrozen, setFrozen, trainableKeys } from '../../tracer/internal.ts';
import { assertClose, devices, prepareDevices } from '../support/devices.ts';

test.before(prepareDevices);

const ints = (data) => tensor(data, { dtype: 'i32' });
const operands = {
  m: tensor([
    [1, 5, 3],
    [4, 2, 6],
  ]),
  v: tensor([3, 1, 3, 2]),
  square: tensor([
    [1, 2],
    [3, 4],
  ]),
  cube: arange(12).reshape([2, 2, 3]),
};

const cases: Record<string, [(x: typeof operands) => Tensor, unknown]> = {
  broadcasting: [
    ({ m }) => m.add(tensor([[10], [20]])),
    [
      [11, 15, 13],
      [24, 22, 26],
    ],
  ],
  'round to even': [({ v }) => v.sub(0.5).round(), [2, 0, 2, 2]],
  rsqrt: [
    ({ square }) => square.square().rsqrt(),
    [
      [1, 1 / 2],
      [1 / 3, 1 / 4],
    ],
  ],
  clip: [({ v }) => v.clip(1.5, 2.5), [2.5, 1.5, 2.5, 2]],
  'clip of one side': [({ v }) => v.clip(null, 2), [2, 1, 2, 2]],
  comparisons: [({ v }) => v.gt(2).or(v.le(1)), [1, 1, 1, 0]],
  where: [({ v }) => where(v.ge(3), 0, v), [0, 1, 0, 2]],
  'sum, keeping axes': [({ m }) => m.sum(-1, { keepDims: true }), [[9], [12]]],
  'mean of two axes': [({ cube }) => cube.mean([2, 0]), [4, 7]],
  variance: [({ m }) => m.variance(1, { ddof: 1 }), [4, 4]],
  'std of all': [({ v }) => v.std(), Math.sqrt(0.6875)],
  logSumExp: [({ v }) => v.mul(1000).logSumExp().sub(3000), Math.LN2],
  'logSumExp of -Infinity': [({ v }) => v.sub(Infinity).logSumExp(), -Infinity],
  'any and all': [
    ({ m }) => stack([m.gt(5).any(1), m.gt(1).all(1)]),
    [
      [0, 1],
      [0, 1],
    ],
  ],
  'argMin of all': [({ m }) => m.neg().argMin(), 5],
  cumSum: [
    ({ m }) => m.cumSum(0),
    [
      [1, 5, 3],
      [5, 7, 9],
    ],
  ],
  sort: [
    ({ m }) => m.sort(0),
    [
      [1, 2, 3],
      [4, 5, 6],
    ],
  ],
  'stable argSort': [({ v }) => v.argSort(), [1, 3, 0, 2]],
  'topK, ties first': [({ v }) => concat(v.topK(3)), [3, 3, 2, 0, 2, 3]],
  transpose: [
    ({ cube }) => cube.transpose([2, 0, -2]).slice(1),
    [
      [1, 4],
      [7, 10],
    ],
  ],
  'squeeze and unsqueeze': [({ v }) => v.unsqueeze([0, -1]).squeeze(0), [[3], [1], [3], [2]]],
  flip: [
    ({ m }) => m.flip(1),
    [
      [3, 5, 1],
      [6, 2, 4],
    ],
  ],
  tile: [
    ({ square }) => square.slice(0).tile([2, 2]),
    [
      [1, 2, 1, 2],
      [1, 2, 1, 2],
    ],
  ],
  tril: [
    ({ m }) => m.tril(),
    [
      [1, 0, 0],
      [4, 2, 0],
    ],
  ],
  triu: [
    ({ m }) => m.triu(1),
    [
      [0, 5, 3],
      [0, 0, 6],
    ],
  ],
  split: [
    ({ m }) => m.split([1, 0, 2], 1)[2],
    [
      [5, 3],
      [2, 6],
    ],
  ],
  'slice backwards': [({ v }) => v.slice([null, null, -2]), [2, 1]],
  'slice past the end': [({ m }) => m.slice(-1, [-2, 99]), [2, 6]],
  'empty slice': [({ v }) => v.slice([3, 1]), []],
  'pad by reflection': [
    ({ m }) => m.slice(0).pad([[3, 2]], { mode: 'reflect' }),
    [5, 3, 5, 1, 5, 3, 5, 1],
  ],
  'pad by symmetry': [
    ({ m }) => m.slice(0).pad([[2, 1]], { mode: 'symmetric' }),
    [5, 1, 1, 5, 3, 3],
  ],
  'pad by edge': [({ m }) => m.slice(0).pad([[2, 1]], { mode: 'edge' }), [1, 1, 1, 5, 3, 3]],
  'pad by wrapping': [({ m }) => m.slice(0).pad([[1, 1]], { mode: 'wrap' }), [3, 1, 5, 3, 1]],
  'take, in and out of range': [
    ({ m }) => m.take([-1, 3, 0], 1),
    [
      [3, 0, 1],
      [6, 0, 4],
    ],
  ],
  'take by a large u32': [({ v }) => v.take(tensor(Uint32Array.of(2 ** 32 - 1, 1))), [0, 1]],
  takeAlong: [({ m }) => m.takeAlong([[1, 0, 1]], 0), [[4, 5, 6]]],
  scatterAdd: [({ v }) => v.scatterAdd([1, 1, 9], tensor([10, 20, 30])), [3, 31, 3, 2]],
  'matrix by vector': [({ square }) => square.matmul(square.slice(0)), [5, 11]],
  'vector by batch': [
    ({ square, cube }) => square.slice(0).matmul(cube),
    [
      [6, 9, 12],
      [24, 27, 30],
    ],
  ],
  'einsum product': [
    ({ square, m }) => einsum('ij,jk->ki', square, m),
    [
      [9, 19],
      [9, 23],
      [15, 33],
    ],
  ],
  'einsum trace': [({ square }) => einsum('ii', square), 5],
  'einsum ellipsis': [
    ({ cube, m }) => einsum('...j,...j->...', cube, m),
    [
      [11, 50],
      [65, 122],
    ],
  ],
  'einsum of three': [({ square: s }) => einsum('i,j,ij', s.slice(0), s.slice(1), s), 61],
  'arange and eye': [
    ({ m }) => eye(2, 3).mul(m).add(arange(3)),
    [
      [1, 1, 2],
      [0, 3, 2],
    ],
  ],
};

const runCases = (given) => Object.values(cases).map(([op]) => op(given));

async function checkCases(t, results) {
  for (const [i, [name, [, expected]]] of Object.entries(cases).entries()) {
    await assertClose(t, results[i], expected, 2e-4, name);
  }
}

test('ops give the right values outside trace', (t) => checkCases(t, runCases(operands)));

for (const device of devices) {
  test(`ops give the right values compiled for ${device}`, async (t) => {
    await checkCases(t, await (await trace(runCases).compile({ device }))(operands));
  });
}

test('data decides the dtype, and is copied both ways', async (t) => {
  const data = [
    [1],
    [true],
    Float64Array.of(1),
    Uint8Array.of(1),
    Uint32Array.of(1),
    BigInt64Array.of(1n),
  ];
  t.deepEqual(
    data.map((item) => tensor(item).dtype),
    ['f32', 'bool', 'f64', 'i32', 'u32', 'i32'],
  );
  const source = Float32Array.of(1, 2, 3, 4);
  const x = tensor(source, { shape: [-1, 2] });
  source[0] = 9;
  (await x.data())[1] = 9;
  t.deepEqual(await x.array(), [
    [1, 2],
    [3, 4],
  ]);
  t.deepEqual(await tensor([0.1], { dtype: 'f16' }).data(), Float32Array.of(0.0999755859375));
  t.deepEqual(await tensor([true, false]).data(), Uint8Array.of(1, 0));
  t.deepEqual(await tensor([true, false]).array(), [true, false]);
  t.deepEqual(await arange(5, 0, -2, 'i32').array(), [5, 3, 1]);
  t.deepEqual(await linspace(0, 1, 3).array(), [0, 0.5, 1]);
  t.deepEqual(await eye(2).array(), [
    [1, 0],
    [0, 1],
  ]);
  t.is(await full([1], 7, 'u32').item(), 7);
});

test('dtypes promote as documented', (t) => {
  void trace(() => {
    const [flag, int, half, float] = ['bool', 'i32', 'f16', 'f32'].map((dtype) => ones([2], dtype));
    const results = [
      [int.add(1), 'i32'],
      [int.add(0.5), 'f32'],
      [int.div(int), 'f32'],
      [int.sqrt(), 'f32'],
      [int.floor(), 'i32'],
      [int.mean(), 'f32'],
      [int.mul(half), 'f16'],
      [half.mul(2), 'f16'],
      [half.add(float), 'f32'],
      [half.variance(), 'f16'],
      [flag.sum(), 'i32'],
      [flag.add(flag), 'i32'],
      [flag.mul(2), 'f32'],
      [flag.and(true), 'bool'],
      [where(flag, 1, 0), 'f32'],
      [concat([int, ones([1], 'f64')]), 'f64'],
    ];
    t.deepEqual(
      results.map(([x]) => x.dtype),
      results.map(([, dtype]) => dtype),
    );
  }).graph;
});

test('f16 is widened for numbers and for sums', async (t) => {
  await assertClose(t, full([1], 2 ** -10, 'f16').mul(2 ** 20), [1024]);
  await assertClose(t, full([4096], 100, 'f16').mean(), 100);
  await assertClose(t, tensor([-795, 795], { dtype: 'f16' }).std(), 795);
});

test('mistakes name the op, the facts and the line', (t) => {
  const { m, v } = operands;
  const mistakes: [() => unknown, RegExp][] = [
    [() => m.add(v), /^add: f32\[2,3\] and f32\[4\] do not broadcast/],
    [() => m.matmul(m), /^matmul: cannot multiply f32\[2,3\] by f32\[2,3\]/],
    [() => m.sum(2), /^sum: axis 2 is out of range for f32\[2,3\]/],
    [() => m.mean([0, -2]), /^mean: .* twice/],
    [() => m.reshape([4, -1]), /^reshape: the 6 elements/],
    [() => m.slice(2), /^slice: index 2 is out of range/],
    [() => m.split(2, 1), /^split: .* divides 3/],
    [() => m.take(v), /^take: indices must be integers/],
    [() => m.pad([[1, 1]]), /^pad: .* for each axis/],
    [() => v.topK(5), /^topK: k must be from 0 to 4/],
    [() => concat([m, v]), /^concat: tensor 0 is f32\[2,3\] and tensor 1 is f32\[4\]/],
    [() => where(v, 1, 0), /^where: the condition must be bool/],
    [() => einsum('ij,jk', m, m), /^einsum: .*'j' is both 3 and 2/],
    [() => ints([1]).add(ones([1], 'u32')), /^add: neither i32 nor u32/],
    [() => ones([1], 'u32').add(-1), /^add: u32 cannot hold -1/],
    [() => v.assign(m), /^assign: cannot assign f32\[2,3\] to f32\[4\]/],
    [() => tensor([[1, 2], [3]]), /ragged: data\[1\] has 1 items/],
    [() => tensor([1, [2]]), /ragged: data\[1\] is a list/],
    [() => tensor([1, 2, 3], { shape: [2, 2] }), /3 elements .* do not fill shape \[2,2\]/],
    [() => ints([1.5]), /data\[0\] is 1.5, which i32 cannot hold/],
    [() => zeros([2 ** 16, 2 ** 16]), /past the limit of 2147483647 elements/],
    [() => zeros([2], 'float32'), /'float32' is not a dtype/],
  ];
  for (const [mistake, message] of mistakes) {
    t.regex(t.throws(mistake, { message }).message, /\nAt .*tensor\.test\.ts:\d+/);
  }
  t.throws(() => v.add([1]), { message: /Wrap it in tensor/ });
  t.throws(() => v.sum(0, { keepdims: true }), { message: /no option 'keepdims'/ });
  t.throws(() => v > 0, { message: /not a JavaScript number/ });
});

test('assign changes one tensor, and nothing made from it before', async (t) => {
  const x = tensor([1, 2]).add(0);
  const [view, reading] = [x.reshape([2, 1]), x.array()];
  x.assign(x.mul(10));
  t.deepEqual(
    [await x.array(), await view.array(), await reading],
    [
      [10, 20],
      [[1], [2]],
      [1, 2],
    ],
  );
});

test('a disposed tensor cannot be used, but its views can', async (t) => {
  const x = ones([2]).add(1);
  const view = x.reshape([1, 2]);
  x[Symbol.dispose]();
  x.dispose();
  t.throws(() => x.neg(), { message: /disposed/ });
  await t.throwsAsync(x.data(), { message: /disposed/ });
  t.deepEqual(await view.array(), [[2, 2]]);
});

test('console.log shows the type and the values', (t) => {
  t.is(inspect(operands.m), 'Tensor f32[2,3]\n[[1, 5, 3],\n [4, 2, 6]]');
  t.is(inspect(arange(1000)), 'Tensor f32[1000] [0, 1, 2, ..., 997, 998, 999]');
});

class Block {
  name = 'block';
  parent = null;
  weight = ones([1]);
  scale = ones([1]);
  [trainableKeys]() {
    return ['weight'];
  }
}

test('treeMap keeps classes, ties, cycles, marks and static values', async (t) => {
  const block = new Block();
  const date = new Date();
  const tree = { list: [block, 3], map: new Map([['tied', block.weight]]), date };
  block.parent = tree;
  setFrozen(block.scale, true);
  t.deepEqual(treePaths(tree), ['list.0.weight', 'list.0.scale']);
  const copy = treeMap((x) => x.add(1), tree);
  t.true(copy.list[0] instanceof Block);
  t.is(copy.list[0].parent, copy);
  t.is(copy.map.get('tied'), copy.list[0].weight);
  t.is(copy.date, date);
  t.deepEqual(treeLeaves(copy).map(isFrozen), [false, true]);
  t.deepEqual([await copy.list[0].weight.item(), await block.weight.item()], [2, 1]);
  t.deepEqual(flatten(new Block()).trainable(), [true, false]);
});

test('treeMap unties where another tree is not tied, and refuses one that differs', async (t) => {
  const x = tensor(1);
  const sums = treeMap((a, b) => a.add(b), [x, x], [tensor(1), tensor(2)]);
  t.deepEqual(await Promise.all(sums.map((sum) => sum.item())), [2, 3]);
  t.throws(() => treeMap((a) => a, { a: x }, { b: x }), { message: /tree 2 has no tensor at 'a'/ });
});
