import test from 'ava';
import { FormatError, readCsv } from 'tracefuse/formats';

async function read(file, options) {
  const { columns, values } = await readCsv(
    typeof file === 'string' ? Buffer.from(file) : file,
    options,
  );
  return [columns, await values.array()];
}

const clean = 'größe,price €\n1.5,-2\n1250.25,4\n';
const table = [
  ['größe', 'price €'],
  [
    [1.5, -2],
    [1250.25, 4],
  ],
];

const spellings = {
  'as it is': clean,
  'with a byte-order mark': `\ufeff${clean}`,
  'in UTF-16': Buffer.from(`\ufeff${clean}`, 'utf16le'),
  'in big-endian UTF-16': Buffer.from(`\ufeff${clean}`, 'utf16le').swap16(),
  'in UTF-16 with no mark': Buffer.from(clean, 'utf16le'),
  'in Windows-1252': Buffer.from(clean.replace('€', '\x80'), 'latin1'),
  'with CRLF and Ctrl-Z': `${clean.replaceAll('\n', '\r\n')}\x1a`,
  'with mixed line ends and no last one': 'größe,price €\r1.5,-2\r\n1250.25,4',
  'with tabs': clean.replaceAll(',', '\t'),
  'with decimal commas': 'größe;price €\n1,5;-2\n1.250,25;4\n',
  'with quoted decimal commas': 'größe,price €\n"1,5",-2\n"1250,25",4\n',
  'with thousands, spaces and a minus sign': 'größe, price €\n 1.5 , "−2"\n"1,250.25", 4\n',
  'with a declared delimiter': `sep=:\n${clean.replaceAll(',', ':')}`,
  'with a title': `Survey of 2024\n\n${clean}`,
  'with a padded title': `Survey,\n,\n${clean}`,
  'with empty rows': `\n${clean.replaceAll('\n', '\n \n,\n')}`,
  'with blank columns around': ',größe,price €,\n,1.5,-2,\n,1250.25,4,\n',
};

for (const [name, file] of Object.entries(spellings)) {
  test(`a table reads the same ${name}`, async (t) => t.deepEqual(await read(file), table));
}

test('tables of other forms are read', async (t) => {
  t.deepEqual(await read('1,2\n3,4'), [
    ['column0', 'column1'],
    [
      [1, 2],
      [3, 4],
    ],
  ]);
  t.deepEqual(await read('  1   2\n 30   4'), [
    ['column0', 'column1'],
    [
      [1, 2],
      [30, 4],
    ],
  ]);
  t.deepEqual(await read(',x\n0,5\n1,6'), [
    ['column0', 'x'],
    [
      [0, 5],
      [1, 6],
    ],
  ]);
  t.deepEqual(await read(',0,1\n0,5,6'), [['column0', '0', '1'], [[0, 5, 6]]]);
  t.deepEqual(await read('unit price\n1.125\n2'), [['unit price'], [[1.125], [2]]]);
  t.deepEqual(await read('id,2020\n1,2'), [['id', '2020'], [[1, 2]]]);
  t.deepEqual(await read('a,b\n'), [['a', 'b'], []]);
  t.deepEqual(await read('a,b\nTRUE,-inf\nfalse,NaN'), [
    ['a', 'b'],
    [
      [1, -Infinity],
      [0, NaN],
    ],
  ]);
  t.deepEqual(await read('a;b\n1.250;0,5'), [['a', 'b'], [[1250, 0.5]]]);
  t.deepEqual(await read('a,b,c\n1,"x,\ny",2', { columns: ['c', 0] }), [['c', 'a'], [[2, 1]]]);
  t.deepEqual(await read('a,b\n1,\nNA,2', { missing: -1 }), [
    ['a', 'b'],
    [
      [1, -1],
      [-1, 2],
    ],
  ]);
  t.deepEqual(await read('a\n16777217', { dtype: 'f64' }), [['a'], [[16777217]]]);
  t.deepEqual(await read('x\ny\n7\n8', { skipRows: 2, header: true }), [['7'], [[8]]]);
  t.deepEqual(await read(Buffer.of(0xe2, 0xe5, 0xf1, 10, 49), { encoding: 'windows-1251' }), [
    ['вес'],
    [[1]],
  ]);
  const counts = Array.from({ length: 1000 }, (_, row) => [row, 2 * row]);
  t.deepEqual(await read(`a,b\n${counts.join('\n')}`), [['a', 'b'], counts]);
});

test('what is wrong or ambiguous is refused with its row and column', async (t) => {
  const cases = [
    ['a,b\n1,2\n\n3,x', /row 4, column 2 \("b"\): "x" is not a number/],
    [`a,,b\n${'1,,2\n'.repeat(200)}1,2,3`, /row 202, column 2.*no name/],
    ['a,b\n1,0x10', /"0x10" is not a number/],
    ['a,b\n1,\n2,3', /row 2, column 2.*missing/],
    ['a,b\n1,x\n2,y', /row 2, column 2.*\{ columns \}/],
    ['a,b\nx,y\n1,2', /row 2, column 1/],
    ['a,b\n1,2\n3', /row 3 has 1 cells, but the table has 2/],
    ['a,b\n1,2\n3,4,5', /row 3 has 3 cells/],
    ['a,b\n1,2\n3,"4\n5,6', /row 3: a quotation mark/],
    ['a;b\n1,500;2', /row 2, column 1.*decimals or thousands/],
    ['a;b\n1.500;2', /decimals or thousands/],
    ['a;b\n1,5;2.5', /row 2, column 2.*decimal mark/],
    ['a\n1,5\n2,5', /decimal commas/],
    ['a,b\n1,1e39', /too large for f32/],
    ['1,2,x\n3,4,5', /names or values/],
    ['0,1,2\n3,4,5', /names or values/],
    [Buffer.of(0xe2, 0xe5, 0xf1, 10, 49), /row 1.*encoding/],
    ['PK\x03\x04', /\.xlsx/],
    ['\n\n', /no rows/],
  ];
  for (const [file, message] of cases) {
    await t.throwsAsync(read(file), { instanceOf: FormatError, message }, String(file));
  }
  await t.throwsAsync(read('a\n1', { dtype: 'i32' }), { message: /'f32' or 'f64'/ });
  await t.throwsAsync(read('a\n1', { headers: false }), { message: /no option .headers/ });
  await t.throwsAsync(read('a,b\n1,2', { columns: ['c'] }), {
    message: /no columns "c".*"a", "b"/,
  });
});

test('a last row of totals is left out, and one that may be is refused', async (t) => {
  const rows = 'name,a\nx,1\ny,2\n';
  const numbers = async (last, options) =>
    (await read(rows + last, { columns: ['a'], ...options }))[1].flat();
  t.deepEqual(await numbers('Total,3\n'), [1, 2]);
  await t.throwsAsync(numbers('Average,1.5\n'), { message: /row 4 .*"Average".*skipFooter/ });
  t.deepEqual(await numbers('Average,1.5\n', { skipFooter: 1 }), [1, 2]);
  t.deepEqual(await numbers('Total,3\n', { skipFooter: 0 }), [1, 2, 3]);
});

test('columns are found in any letter case', async (t) => {
  t.deepEqual((await read('Width,HEIGHT\n1,2\n', { columns: ['height', 'width'] }))[1], [[2, 1]]);
});
