import { FormatError, quote } from '../io/errors.ts';
import { isMissing, isNumber, markOf, type DecimalMark } from './numbers.ts';
import type { CsvOptions } from './options.ts';
import type { Row, RowSource } from './rows.ts';

export interface Column {
  readonly name: string;
  readonly index: number;
}

/** Where the numbers are in a file, and how they are spelled. */
export interface TableLayout {
  readonly firstRow: number;
  /** Those in use; a spreadsheet may save blank ones around them. */
  readonly columns: readonly Column[];
  /** The indices of blank columns before the last one in use. */
  readonly gaps: readonly number[];
  readonly decimal: DecimalMark | undefined;
}

const isText = (cell: string): boolean => !isNumber(cell) && !isMissing(cell);
const filledCells = ({ cells }: Row): string[] => cells.filter(Boolean);

/** The rows from the table's first on: a title or a note above it is narrower, and has text. */
function dropTitles(rows: readonly Row[]): readonly Row[] {
  const widths = rows.map((row) => filledCells(row).length).sort((a, b) => a - b);
  const width = widths[Math.floor(widths.length / 2)];
  const isTitle = (row: Row, index: number): boolean => {
    const filled = filledCells(row);
    const headerFollows = rows.slice(index + 1, index + 10).some((below) => {
      const names = filledCells(below);
      return names.length > filled.length && names.every(isText);
    });
    const narrow = filled.length < width && filled.some(isText);
    return narrow && (headerFollows || (filled.length === 1 && row.cells[0] !== ''));
  };
  const start = rows.findIndex((row, index) => !isTitle(row, index));
  return rows.slice(start);
}

function startsWithHeader([first, second]: readonly Row[]): boolean {
  const { cells } = first;
  if (!cells.some(isNumber)) return true;
  // pandas names columns 0, 1, 2 and so on, unless told otherwise, and leaves its index unnamed.
  const counts = (names: readonly string[]): boolean =>
    names.every((name, i) => name === String(i));
  if (cells[0] === '' && second?.cells[0] && counts(cells.slice(1))) return true;
  if (!cells.some(isText) && !(cells.length > 2 && counts(cells))) return false;
  if (isText(cells[0]) && isNumber(second?.cells[0] ?? '')) return true;
  throw new FormatError(
    `row ${first.number} could be names or values. Pass { header: true } or { header: false }.`,
  );
}

function inferDecimal(rows: readonly Row[], delimiter: string): DecimalMark | undefined {
  const proof = rows.flatMap((row) => row.cells).find(markOf);
  if (proof) return markOf(proof);
  // Semicolons are what spreadsheets use where the comma is the decimal mark.
  const commas =
    delimiter === ';' ||
    rows.some((row) => row.cells.some((cell) => cell.includes(',') && isNumber(cell)));
  return commas ? undefined : '.';
}

export function inferLayout({ sample, delimiter }: RowSource, options: CsvOptions): TableLayout {
  if (sample.length === 0) throw new FormatError('it has no rows.');
  const rows = options.skipRows === undefined ? dropTitles(sample) : sample;
  const header = (options.header ?? startsWithHeader(rows)) ? rows[0] : undefined;
  if (!header && options.header === undefined && rows[0] !== sample[0]) {
    throw new FormatError(
      `row ${sample[0].number} is narrower than the numbers below it. If it is a title, pass ` +
        "{ header: false }; if it names one column with decimal commas, pass { delimiter: ';' }.",
    );
  }
  const body = header ? rows.slice(1) : rows;
  const inUse = rows[0].cells.map((_, index) => rows.some((row) => row.cells[index]));
  const indices = [...inUse.keys()].slice(0, inUse.lastIndexOf(true) + 1);
  const columns = indices
    .filter((index) => inUse[index])
    .map((index, position) => ({ index, name: header?.cells[index] || `column${position}` }));
  return {
    firstRow: rows[0].number + (header ? 1 : 0),
    columns,
    gaps: indices.filter((index) => !inUse[index]),
    decimal: options.decimal ?? inferDecimal(body, delimiter),
  };
}

/** A name without its letter case, or the differences between ways to type it. */
function folded(key: string | number): string | number {
  return typeof key === 'string'
    ? key.normalize('NFKC').trim().replace(/\s+/g, ' ').toLowerCase()
    : key;
}

export function selectColumns(
  all: readonly Column[],
  wanted: CsvOptions['columns'],
): readonly Column[] {
  if (!wanted) return all;
  return wanted.map((key) => {
    const exact = all.filter(({ name }, position) => name === key || position === key);
    const matches =
      exact.length > 0 ? exact : all.filter(({ name }) => folded(name) === folded(key));
    if (matches.length === 1) return matches[0];
    const names = all.slice(0, 50).map(({ name }) => quote(name));
    throw new FormatError(
      `it has ${matches.length || 'no'} columns ${JSON.stringify(key)}. Its columns are ${names.join(', ')}.`,
    );
  });
}
