import test from 'ava';
import fc from 'fast-check';
import { readFileSync } from 'node:fs';
import { mkdtemp, readFile, readdir, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { Tensor, tensor } from 'tracefuse';
import {
  FormatError,
  readCsv,
  readIdx,
  readNpy,
  readNpz,
  readSafetensors,
  writeNpy,
  writeSafetensors,
} from 'tracefuse/formats';
import { writeAtomically } from '../../formats/io/files.ts';
import { idxFile } from './idx-file.ts';

const fixture = (name) => new URL(`fixtures/${name}`, import.meta.url);
const contents = async (t) => ({
  dtype: t.dtype,
  shape: [...t.shape],
  values: [...(await t.data())],
});
const refuses = (t, promise, message) =>
  t.throwsAsync(promise, { instanceOf: FormatError, message });

async function scratch(t) {
  const folder = await mkdtemp(join(tmpdir(), 'tracefuse-'));
  t.teardown(() => rm(folder, { recursive: true }));
  return folder;
}

function npyFile(descr, shape, data = Buffer.alloc(0)) {
  const header = `{'descr': ${descr}, 'fortran_order': False, 'shape': ${shape}, }\n`;
  return Buffer.concat([
    Buffer.from('\x93NUMPY\x01\0', 'latin1'),
    Buffer.of(header.length, 0),
    Buffer.from(header),
    data,
  ]);
}

function safetensorsFile(header, data = []) {
  const json = Buffer.from(typeof header === 'string' ? header : JSON.stringify(header));
  return Buffer.concat([
    new Uint8Array(BigUint64Array.of(BigInt(json.length)).buffer),
    json,
    Buffer.from(data),
  ]);
}

const entry = (dtype, shape, start, end) => ({ dtype, shape, data_offsets: [start, end] });

test('IDX of every type is read, gzipped or not', async (t) => {
  const cases = [
    [0x08, [255, 1], 'i32', [255, 1]],
    [0x09, [255, 1], 'i32', [-1, 1]],
    [0x0b, [255, 254, 1, 0], 'i32', [-2, 256]],
    [0x0c, [0, 1, 0, 0, 255, 255, 255, 255], 'i32', [65536, -1]],
    [0x0d, [0x3f, 0xc0, 0, 0, 0xc0, 0, 0, 0], 'f32', [1.5, -2]],
    [0x0e, [0x3f, 0xf8, 0, 0, 0, 0, 0, 0, 0xc0, 0, 0, 0, 0, 0, 0, 0], 'f64', [1.5, -2]],
  ];
  for (const [code, data, dtype, values] of cases) {
    const file = idxFile([2, 1], data, code);
    const before = Buffer.from(file);
    for (const source of [file, gzipSync(file), new Blob([file]), new Uint8Array(file).buffer]) {
      t.deepEqual(await contents(await readIdx(source)), { dtype, shape: [2, 1], values });
    }
    t.deepEqual(file, before);
  }
});

test('a bad IDX file is refused by cause', async (t) => {
  const good = gzipSync(idxFile([3], [1, 2, 3]));
  await refuses(t, readIdx(idxFile([3], [1, 2])), /truncated.*3 bytes.*only 2/);
  await refuses(t, readIdx(idxFile([1], [1, 2])), /corrupt/);
  await refuses(t, readIdx(idxFile([3, 3], []).subarray(0, 9)), /inside its header/);
  await refuses(t, readIdx(idxFile([60000, 60000, 60000], [])), /limit of 2147483647 elements/);
  await refuses(t, readIdx(gzipSync(idxFile([2 ** 30], [], 0x0d))), /limit of 2 GiB/);
  await refuses(t, readIdx(gzipSync(idxFile([1], Buffer.alloc(2 ** 22)))), /there are more/);
  await refuses(t, readIdx(good.subarray(0, -4)), /truncated or corrupt/);
  await refuses(t, readIdx(new Uint8Array(good).with(-5, good.at(-5) ^ 1)), /truncated or corrupt/);
  await refuses(t, readIdx(Buffer.from('<!DOCTYPE html>')), /web page/);
  await refuses(t, readIdx(new Uint8Array()), /empty/);
  await refuses(t, readIdx(fixture('matrix.npy')), /matrix\.npy: not an IDX file.*readNpy/);
  await refuses(t, readIdx(tmpdir()), /is a folder/);
  await t.throwsAsync(readIdx(undefined), { message: /a path or bytes/ });
});

test("NumPy's files are read in every dtype, byte order and memory order", async (t) => {
  const arrays = Object.entries(await readNpz(fixture('dtypes.npz')));
  t.is(arrays.length, 44);
  const dtypes = { u4: 'u32', u8: 'u32', f2: 'f16', f4: 'f32', f8: 'f64' };
  for (const [name, array] of arrays) {
    const values = Array.from({ length: 24 }, (_, index) => index - (name[0] === 'u' ? 0 : 5));
    t.deepEqual(
      await contents(array),
      { dtype: dtypes[name.slice(0, 2)] ?? 'i32', shape: [2, 3, 4], values },
      name,
    );
  }
  const { scalar, empty, flags } = await readNpz(fixture('stored.npz'));
  t.deepEqual(Object.keys(await readNpz(fixture('stored.npz'), { names: ['flags'] })), ['flags']);
  await refuses(t, readNpz(fixture('stored.npz'), { names: ['flag'] }), /no array named "flag"/);
  t.deepEqual(await contents(scalar), { dtype: 'f32', shape: [], values: [2.5] });
  t.deepEqual(await contents(empty), { dtype: 'f64', shape: [2, 0], values: [] });
  t.deepEqual(await contents(flags), { dtype: 'bool', shape: [2], values: [1, 0] });
  t.deepEqual(await (await readNpy(fixture('version3.npy'))).array(), [7, 8]);
});

test('writeNpy writes the bytes that NumPy writes', async (t) => {
  const path = join(await scratch(t), 'new', 'matrix.npy');
  await writeNpy(
    path,
    tensor([
      [1.5, -2, 3],
      [4, 5, Infinity],
    ]),
  );
  t.deepEqual(await readFile(path), await readFile(fixture('matrix.npy')));
  await t.throwsAsync(writeNpy(path, [1, 2]), { message: /writeNpy\(path, tensor\)/ });
});

test('a bad NumPy file is refused by cause', async (t) => {
  const wide = Buffer.from(BigInt64Array.of(1n, 2n ** 31n).buffer);
  await refuses(t, readNpy(npyFile("'<i8'", '(2,)', wide)), /element 1 is 2147483648/);
  await refuses(t, readNpy(npyFile("'<f4'", '(1000000000,)')), /truncated/);
  await refuses(t, readNpy(npyFile("'<f4'", '(0, 99999999999)')), /over the limit/);
  await refuses(t, readNpy(npyFile("'<f4'", '(-1,)')), /header is corrupt/);
  await refuses(t, readNpy(npyFile("'|O'", '(1,)')), /pickled/);
  await refuses(t, readNpy(npyFile("'<c8'", '(1,)')), /complex/);
  await refuses(t, readNpy(npyFile("[('a', '<f4')]", '(1,)')), /named fields/);
  await refuses(t, readNpy(new Uint8Array(npyFile("'<f4'", '(0,)')).with(6, 4)), /version 4\.0/);
  await refuses(t, readNpy(fixture('stored.npz')), /readNpz/);
  await refuses(t, readNpz(fixture('matrix.npy')), /readNpy/);
  const stored = await readFile(fixture('stored.npz'));
  await refuses(t, readNpz(stored.subarray(0, 300)), /truncated/);
  await refuses(
    t,
    readNpz(new Uint8Array(stored).with(stored.indexOf('NUMPY') + 128, 9)),
    /"scalar\.npy".*checksum/,
  );
  const bomb = await readFile(fixture('dtypes.npz'));
  bomb.writeUInt32LE(2 ** 31, bomb.indexOf('PK\x01\x02') + 24);
  await refuses(t, readNpz(bomb), /limit of 2 GiB/);
});

test('every dtype survives .npy and safetensors', async (t) => {
  const tensors = Object.fromEntries([
    ...['bool', 'f16', 'f32', 'f64', 'i32', 'u32'].map((dtype) => [
      dtype,
      tensor([1, 0, 1], { dtype }),
    ]),
    ['__proto__', tensor(-0.25)],
    ['é "quoted"', tensor([], { shape: [0, 3] })],
  ]);
  const path = join(await scratch(t), 'all.safetensors');
  const bytes = await writeSafetensors(path, tensors, { metadata: { format: 'pt' } });
  const read = await readSafetensors(path);
  t.deepEqual(Object.keys(read).sort(), Object.keys(tensors).sort());
  for (const [name, original] of Object.entries(tensors)) {
    t.deepEqual(await contents(read[name]), await contents(original));
    t.deepEqual(await contents(await readNpy(await writeNpy(original))), await contents(original));
  }
  const length = Buffer.from(bytes).readUInt32LE();
  const header = JSON.parse(Buffer.from(bytes).toString('utf8', 8, 8 + length));
  t.is(length % 8, 0);
  t.deepEqual([header.__metadata__, header.f64], [{ format: 'pt' }, entry('F64', [3], 0, 24)]);
});

test('safetensors widens bf16 and narrows i64', async (t) => {
  const header = { steps: entry('I64', [], 4, 12), weight: entry('BF16', [2], 0, 4) };
  const { steps, weight } = await readSafetensors(
    safetensorsFile(header, [0xc0, 0x3f, 0x49, 0xc0, 7, 0, 0, 0, 0, 0, 0, 0]),
  );
  t.deepEqual(await contents(weight), { dtype: 'f32', shape: [2], values: [1.5, -3.140625] });
  t.deepEqual(await contents(steps), { dtype: 'i32', shape: [], values: [7] });
});

test('a bad safetensors file is refused by cause', async (t) => {
  const read = (header, size = 4) => readSafetensors(safetensorsFile(header, Buffer.alloc(size)));
  const a = entry('F32', [1], 0, 4);
  await refuses(t, read({ a }, 3), /truncated/);
  await refuses(t, read({ a }, 5), /corrupt/);
  await refuses(t, read({ a, b: a }), /"b" overlaps/);
  await refuses(t, read({ a: entry('F32', [1], 4, 8) }, 8), /gap/);
  await refuses(t, read({ a: entry('F32', [2], 0, 4) }), /"a".*8 bytes/);
  await refuses(t, read({ a: entry('F8_E5M2', [4], 0, 4) }), /F8_E5M2/);
  await refuses(t, read({ a: entry('F32', [-1], 0, 4) }), /needs a dtype/);
  await refuses(t, read({ a: null }), /needs a dtype/);
  const twice = JSON.stringify({ 'a":{': a, b: a }).replace('"b"', '"a\\":{"');
  await refuses(t, read(twice), /one name twice/);
  t.deepEqual(Object.keys(await read({ 'a":{': a, __metadata__: { k: 'v' } })), ['a":{']);
  await refuses(t, read('{"a"'), /not valid JSON/);
  await refuses(
    t,
    readSafetensors(new Uint8Array(safetensorsFile({})).with(7, 1)),
    /limit of 100 MB/,
  );
  await refuses(
    t,
    readSafetensors(Buffer.from('version https://git-lfs.github.com')),
    /git lfs pull/,
  );
  await t.throwsAsync(writeSafetensors({ layers: [] }), { message: /stateDict/ });
});

test('a write that fails leaves the old file, and a link stays a link', async (t) => {
  const folder = await scratch(t);
  const [path, link] = [join(folder, 'file'), join(folder, 'link')];
  await writeFile(path, 'old');
  function* failing() {
    yield Buffer.from('half');
    throw new Error('disk full');
  }
  await t.throwsAsync(writeAtomically(path, failing()), { message: /as it was: disk full/ });
  t.deepEqual([await readdir(folder), await readFile(path, 'utf8')], [['file'], 'old']);
  await t.throwsAsync(writeAtomically(folder, Buffer.from('new')), { message: /not a file/ });
  await symlink(path, link);
  await writeAtomically(link, Buffer.from('new'));
  t.is(await readFile(path, 'utf8'), 'new');
});

const numRuns = Number(process.env.FUZZ_RUNS ?? 300);
const samples = {
  idx: [readIdx, idxFile([2, 3], [1, 2, 3, 4, 5, 6])],
  'gzipped idx': [readIdx, gzipSync(idxFile([2, 3], [1, 2, 3, 4, 5, 6]))],
  npy: [readNpy, readFileSync(fixture('matrix.npy'))],
  npz: [readNpz, readFileSync(fixture('stored.npz'))],
  safetensors: [
    readSafetensors,
    safetensorsFile(
      { a: entry('I64', [1], 0, 8), b: entry('F16', [2, 1], 8, 12) },
      Buffer.alloc(12),
    ),
  ],
  csv: [readCsv, Buffer.from('Title\r\n"a;b";c\r\n1,5;2\r\n\r\n-3;4e1\r\n')],
};

for (const [format, [read, sample]] of Object.entries(samples)) {
  test(`a damaged ${format} file is read whole or refused with a FormatError`, async (t) => {
    const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 255, ...Buffer.from('019-,;"\n([{}])')));
    const edit = fc.tuple(
      fc.nat(sample.length),
      fc.constantFrom(0, 1, 1, 1, 4, sample.length),
      fc.array(byte, { maxLength: 4 }),
    );
    const property = fc.asyncProperty(
      fc.array(edit, { minLength: 1, maxLength: 3 }),
      fc.boolean(),
      async (edits, inPlace) => {
        const bytes = [...sample];
        for (const [at, removed, added] of edits)
          bytes.splice(at, inPlace ? added.length : removed, ...added);
        const result = await read(Uint8Array.from(bytes)).catch((error) => {
          if (error instanceof FormatError) return {};
          throw error;
        });
        const tensors = [result, ...Object.values(result)].filter(
          (value) => value instanceof Tensor,
        );
        for (const each of tensors) if ((await each.data()).length !== each.size) return false;
        return true;
      },
    );
    await t.notThrowsAsync(fc.assert(property, { numRuns, seed: 1 }));
  });
}
