/** What `readCsv` should do where a file does not say. */
export interface CsvOptions {
  /** The columns to read, by name or by index from 0. All of them by default. */
  readonly columns?: readonly (string | number)[];
  /** The number that stands for an empty or `NA` cell, which is otherwise an error. */
  readonly missing?: number;
  /** f32 by default, which keeps about seven digits. */
  readonly dtype?: 'f32' | 'f64';
  /** Whether the table's first row names the columns. */
  readonly header?: boolean;
  /** How many rows to pass over before the table. */
  readonly skipRows?: number;
  readonly delimiter?: string;
  readonly decimal?: '.' | ',';
  /** A label that `TextDecoder` knows, such as `'windows-1251'`. */
  readonly encoding?: string;
}
