import test from 'ava';
import { readCsv } from '../../formats/index.ts';

const read = (text, options) => readCsv(new TextEncoder().encode(text), options);

test('text becomes indices of sorted names, which a second file can use', async (t) => {
  const first = await read('kind,mass\nowl,1\ncat,2\n,3\nowl,4\nTotal,10\n', {
    categories: ['kind'],
    missing: 0,
  });
  t.deepEqual(first.categories, { kind: ['cat', 'owl'] });
  t.deepEqual([...(await first.values.data())], [1, 1, 0, 2, 0, 3, 1, 4]);
  const { categories } = first;
  t.deepEqual(await (await read('mass,kind\n5,owl\n', { categories })).values.array(), [[5, 1]]);
  await t.throwsAsync(read('mass,kind\n5,dog\n', { categories }), {
    message: /row 2, column 2 .*"dog" is not among/,
  });
  await t.throwsAsync(read('mass,kind\n5,NA\n', { categories }), { message: /missing/ });
  await t.throwsAsync(read('a,b\n1,2\n', { categories: ['c'] }), { message: /no columns "c"/ });
});
