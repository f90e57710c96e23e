import type * as CsvParse from 'csv-parse/sync';
import { isNode } from '../../tracer/internal.ts';
import { FormatError, messageOf } from '../io/errors.ts';
import { isNumber } from './numbers.ts';

export interface Row {
  /** From 1, as a spreadsheet shows it. */
  readonly number: number;
  readonly cells: readonly string[];
}

type Parse = typeof CsvParse.parse;

/** The rows that hold anything, with trimmed cells. */
export interface RowSource {
  readonly delimiter: string;
  /** The first of them, from which the table's layout is worked out. */
  readonly sample: readonly Row[];
  forEach(visit: (row: Row) => void): void;
}

const sampleRows = 200;

// A comma comes late because it may be a decimal mark in a file with another delimiter.
const delimiters = ['\t', ';', '|', ',', ' '];

export async function loadParser(): Promise<Parse> {
  const library = await (isNode ? import('csv-parse/sync') : import('csv-parse/browser/esm/sync'));
  return library.parse as Parse;
}

function eachRow(
  parse: Parse,
  text: string,
  options: CsvParse.Options,
  visit: (row: Row) => void,
): void {
  let number = 0;
  const onRecord = (record: string[]): null => {
    number++;
    const trimmed = record.map((cell) => cell.trim());
    const cells = options.delimiter === ' ' ? trimmed.filter(Boolean) : trimmed;
    if (cells.some(Boolean)) visit({ number, cells });
    return null;
  };
  try {
    parse(text, {
      ...options,
      record_delimiter: ['\r\n', '\n', '\r'],
      relax_column_count: true,
      relax_quotes: true,
      // Lets a quoted cell follow ", ". With a blank delimiter it would swallow empty cells.
      ltrim: String(options.delimiter).trim() !== '',
      on_record: onRecord,
    });
  } catch (cause) {
    if (cause instanceof FormatError) throw cause;
    const unclosed = (cause as CsvParse.CsvError).code === 'CSV_QUOTE_NOT_CLOSED';
    const fault = unclosed ? 'a quotation mark is never closed' : messageOf(cause);
    throw new FormatError(`row ${number + 1}: ${fault}.`, { cause });
  }
}

function splitsIntoNumbers(rows: readonly Row[]): boolean {
  const split = rows.filter(({ cells }) => cells.length > 1 && cells.some(isNumber));
  // The rest may be a title and a header.
  return (
    split.length > 0 &&
    split.length >= rows.filter(({ cells }) => /\d/.test(cells.join())).length / 2
  );
}

export async function splitRows(
  file: string,
  given: string | undefined,
  skipRows: number,
): Promise<RowSource> {
  const parse = await loadParser();
  // Excel reads the delimiter from a first line such as "sep=;".
  const declared = /^"?sep=(.)"?(?=[\r\n])/i.exec(file);
  const text = file.slice(declared?.[0].length);
  const sampleWith = (delimiter: string, tolerant: boolean): Row[] => {
    const rows: Row[] = [];
    const options = { delimiter, to: skipRows + sampleRows, skip_records_with_error: tolerant };
    eachRow(parse, text, options, (row) => rows.push(row));
    return rows.filter((row) => row.number > skipRows);
  };
  const delimiter =
    given ??
    declared?.[1] ??
    delimiters.find((each) => splitsIntoNumbers(sampleWith(each, true))) ??
    ',';
  return {
    delimiter,
    sample: sampleWith(delimiter, false),
    forEach: (visit) => eachRow(parse, text, { delimiter }, visit),
  };
}
