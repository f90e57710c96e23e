import test from 'ava';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { tensor, trace } from '../../tracer/index.ts';

const cache = fs.mkdtempSync(join(tmpdir(), 'tracefuse-programs-'));
process.env.TRACEFUSE_CACHE = cache;
test.after.always(() => fs.rmSync(cache, { recursive: true }));

const kept = () =>
  fs
    .readdirSync(cache)
    .filter((name) => name.endsWith('.bin'))
    .map((name) => join(cache, name));

/** Adds `step` to [1, 2] a hundred times, in a function that is compiled afresh. */
async function climb(step) {
  const ladder = (x) => Array.from({ length: 100 }).reduce((sum) => sum.add(tensor(step)), x);
  const compiled = await trace(ladder).compile({ device: 'native' });
  return { values: await (await compiled(tensor([1, 2]))).array(), source: compiled.source() };
}

test.serial(
  'a native program is kept by its graph, and built again if it is damaged',
  async (t) => {
    const first = await climb([1, 2]);
    t.deepEqual(first.values, [101, 202]);
    t.regex(first.source, /void kernel/);
    const [path] = kept();
    const { ino, size } = fs.statSync(path);

    t.deepEqual(await climb([1, 2]), first);
    t.is(fs.statSync(path).ino, ino);

    fs.truncateSync(path, 100);
    t.deepEqual(await climb([1, 2]), first);
    t.is(fs.statSync(path).size, size);

    t.deepEqual((await climb([1, 3])).values, [101, 302]);
    t.is(kept().length, 2);
  },
);

test.serial(
  'a program with a large constant is kept, and told from one with another',
  async (t) => {
    const sumWith = async (last) => {
      const table = new Float32Array(2 ** 17).fill(last, -1);
      const ladder = (x) => Array.from({ length: 100 }).reduce((sum) => sum.add(1), x);
      const f = (x) => ladder(x).mul(tensor(table)).sum();
      return (await (await trace(f).compile({ device: 'native' }))(tensor(0))).item();
    };
    const before = kept().length;
    t.deepEqual([await sumWith(1), await sumWith(2), await sumWith(1)], [100, 200, 100]);
    t.is(kept().length, before + 2);
  },
);
