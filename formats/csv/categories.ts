import { quote } from '../io/errors.ts';
import { type Column, selectColumns } from './layout.ts';
import { isMissing } from './numbers.ts';
import type { CsvOptions } from './options.ts';

/** Numbers the names in one column of text. */
export class Categories {
  readonly #indices: Map<string, number>;
  readonly #isFixed: boolean;

  constructor(given?: readonly string[]) {
    this.#indices = new Map(given?.map((name, index) => [name, index]));
    this.#isFixed = given !== undefined;
  }

  /** Undefined for a missing value. */
  indexOf(cell: string, fail: (fault: string) => never): number | undefined {
    const name = cell.normalize();
    if (this.#indices.has(name)) return this.#indices.get(name);
    if (isMissing(cell)) return undefined;
    if (this.#isFixed)
      fail(`${quote(cell)} is not among the given categories. Mend it, or add it to them.`);
    this.#indices.set(name, this.#indices.size);
    return this.#indices.size - 1;
  }

  /** The final names, sorted unless they were given, and each index's place among them. */
  settle(used: ReadonlySet<number>): { names: string[]; places: number[] } {
    const all = [...this.#indices.keys()];
    const names = this.#isFixed ? all : all.filter((_, index) => used.has(index)).sort();
    const places = new Map(names.map((name, place) => [name, place]));
    return { names, places: all.map((name) => places.get(name)!) };
  }
}

export function categoriesByColumn(
  all: readonly Column[],
  wanted: CsvOptions['categories'],
): Map<Column, Categories> {
  const entries: [string | number, readonly string[] | undefined][] = Array.isArray(wanted)
    ? wanted.map((key) => [key, undefined])
    : Object.entries(wanted ?? {});
  return new Map(
    entries.map(([key, names]) => [selectColumns(all, [key])[0], new Categories(names)]),
  );
}
