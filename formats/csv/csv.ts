import { range } from '../../ir/shapes.ts';
import { tensor, type Tensor } from '../../tracer/index.ts';
import { FormatError, quote } from '../io/errors.ts';
import { parseFile, type PathOrBytes } from '../io/files.ts';
import { type Categories, categoriesByColumn } from './categories.ts';
import { inferLayout, selectColumns, type Column, type TableLayout } from './layout.ts';
import { isMissing, isNumber, markOf, parseNumber, type DecimalMark } from './numbers.ts';
import { checkCsvOptions, type CsvOptions } from './options.ts';
import { splitRows, type Row } from './rows.ts';
import { Summaries } from './summaries.ts';
import { decodeText } from './text.ts';

export interface Table {
  /** The header's names, or `column0`, `column1` and so on where there are none. */
  readonly columns: string[];
  /** `[rows, columns]`. */
  readonly values: Tensor;
}

export interface CategoricalTable extends Table {
  /** By column, the names that its values are indices of. */
  readonly categories: Record<string, string[]>;
}

function checkWidth({ number, cells }: Row, { columns, gaps }: TableLayout): void {
  const width = columns[columns.length - 1].index + 1;
  const filled = cells.findLastIndex(Boolean) + 1;
  if (cells.length < width || filled > width) {
    throw new FormatError(
      `row ${number} has ${filled} cells, but the table has ${width} columns. ` +
        'Look for a stray or missing delimiter, or a note in that row.',
    );
  }
  const stray = gaps.find((index) => cells[index]);
  if (stray !== undefined) {
    throw new FormatError(`row ${number}, column ${stray + 1}: a value in a column with no name.`);
  }
}

/** Reads the cells of one file, which must agree on a decimal mark. */
function cellReader(
  mark: DecimalMark | undefined,
  categories: ReadonlyMap<Column, Categories>,
  { missing, dtype }: CsvOptions,
): (row: Row, column: Column) => number {
  return (row, column) => {
    const { index, name } = column;
    const cell = row.cells[index];
    const fail = (fault: string): never => {
      throw new FormatError(`row ${row.number}, column ${index + 1} (${quote(name)}): ${fault}`);
    };
    const absent = (): number =>
      missing ??
      fail('the value is missing. Fill it in, or pass { missing: NaN } or another number.');
    // A missing category is marked apart, as `missing` may be one of the indices.
    if (categories.has(column))
      return categories.get(column)!.indexOf(cell, fail) ?? absent() * NaN;
    mark ??= markOf(cell);
    const value = parseNumber(cell, mark ?? '.');
    if (value === undefined) {
      if (isMissing(cell)) return absent();
      return fail(
        isNumber(cell)
          ? `${quote(cell)} does not use the decimal mark "${mark}", as the other numbers do.`
          : `${quote(cell)} is not a number. Mend it, choose the numeric columns with { columns }, or name this one in { categories }.`,
      );
    }
    if (!mark && !Object.is(value, parseNumber(cell, ','))) {
      fail(
        `${quote(cell)} could have decimals or thousands. Pass { decimal: '.' } or { decimal: ',' }.`,
      );
    }
    if (!Number.isFinite(dtype === 'f64' ? value : Math.fround(value)) && /\d/.test(cell)) {
      fail(
        `${quote(cell)} is too large${dtype === 'f64' ? '' : " for f32. Pass { dtype: 'f64' }"}.`,
      );
    }
    return value;
  };
}

/** Reads a table of numbers, working out its encoding, delimiter, decimal mark and header. */
export function readCsv(
  source: PathOrBytes,
  options: CsvOptions & Required<Pick<CsvOptions, 'categories'>>,
): Promise<CategoricalTable>;
export function readCsv(source: PathOrBytes, options?: CsvOptions): Promise<Table>;
export async function readCsv(source: PathOrBytes, options: CsvOptions = {}): Promise<Table> {
  checkCsvOptions(options);
  return parseFile(source, async (bytes) => {
    const text = decodeText(bytes, options.encoding);
    const rows = await splitRows(text, options.delimiter, options.skipRows ?? 0);
    const layout = inferLayout(rows, options);
    const columns = selectColumns(layout.columns, options.columns);
    const categories = categoriesByColumn(layout.columns, options.categories);
    const readCell = cellReader(layout.decimal, categories, options);
    const Values = options.dtype === 'f64' ? Float64Array : Float32Array;
    let values = new Values(columns.length);
    let count = 0;
    const { skipFooter } = options;
    const summaries = skipFooter === undefined ? new Summaries() : undefined;
    const held: Row[] = [];
    rows.forEach((latest) => {
      if (latest.number < layout.firstRow || held.push(latest) <= (skipFooter ?? 0)) return;
      const row = held.shift()!;
      summaries?.note(row);
      checkWidth(row, layout);
      const start = count++ * columns.length;
      if (start === values.length) {
        const grown = new Values(2 * start);
        grown.set(values);
        values = grown;
      }
      columns.forEach((column, position) => (values[start + position] = readCell(row, column)));
    });
    count = summaries?.dataRows(values, count, columns.length) ?? count;
    const names = columns.flatMap((column, position) => {
      if (!categories.has(column)) return [];
      const cells = range(0, count).map((row) => row * columns.length + position);
      const { names, places } = categories
        .get(column)!
        .settle(new Set(cells.map((at) => values[at])));
      for (const at of cells) values[at] = places[values[at]] ?? options.missing;
      return [[column.name, names]];
    });
    return {
      ...(options.categories && { categories: Object.fromEntries(names) }),
      columns: columns.map(({ name }) => name),
      values: tensor(values.subarray(0, count * columns.length), {
        shape: [count, columns.length],
      }),
    };
  });
}
