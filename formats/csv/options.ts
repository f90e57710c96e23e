import { checkOptions } from '../../tracer/internal.ts';
import { checkCount } from '../../train/checks.ts';

/** What `readCsv` should do where a file does not say. */
export interface CsvOptions {
  /** The columns to read, by name or by index from 0. All of them by default. */
  readonly columns?: readonly (string | number)[];
  /** The columns whose text becomes indices, or another table's `categories`, to number them as it does. */
  readonly categories?: readonly (string | number)[] | Readonly<Record<string, readonly string[]>>;
  /** The number that stands for an empty or `NA` cell, which is otherwise an error. */
  readonly missing?: number;
  /** f32 by default, which keeps about seven digits. */
  readonly dtype?: 'f32' | 'f64';
  /** Whether the table's first row names the columns. */
  readonly header?: boolean;
  /** How many rows to pass over before the table. */
  readonly skipRows?: number;
  /** How many last rows to leave out, such as totals. Unless given, their labels decide. */
  readonly skipFooter?: number;
  readonly delimiter?: string;
  readonly decimal?: '.' | ',';
  /** A label that `TextDecoder` knows, such as `'windows-1251'`. */
  readonly encoding?: string;
}

const names = [
  'columns',
  'categories',
  'missing',
  'dtype',
  'header',
  'skipRows',
  'skipFooter',
  'delimiter',
  'decimal',
  'encoding',
];

export function checkCsvOptions(options: CsvOptions): void {
  checkOptions('readCsv', options, names);
  const { columns = [0], dtype = 'f32', decimal = '.', skipRows = 0, missing = 0 } = options;
  checkCount('readCsv', 'skipRows', skipRows, 0);
  checkCount('readCsv', 'skipFooter', options.skipFooter ?? 0, 0);
  const demand = (holds: boolean, what: string): void => {
    if (!holds) throw new TypeError(`readCsv: ${what}.`);
  };
  demand(
    Array.isArray(columns) && columns.length > 0,
    'columns must be a list of names or indices',
  );
  demand(
    dtype === 'f32' || dtype === 'f64',
    "dtype must be 'f32' or 'f64'; cast the result for others",
  );
  const { categories = [] } = options;
  const isNames = (list: unknown): boolean =>
    Array.isArray(list) &&
    list.every((name) => typeof name === 'string') &&
    new Set(list).size === list.length;
  demand(
    Array.isArray(categories) ||
      (categories?.constructor === Object && Object.values(categories).every(isNames)),
    'categories must be a list of columns, or a record of the distinct names in each',
  );
  demand(decimal === '.' || decimal === ',', "decimal must be '.' or ','");
  demand(typeof missing === 'number', 'missing must be the number that stands for such a cell');
}
