import type { Hooks } from '../../train/index.ts';
import { loadParser } from '../csv/rows.ts';
import { FormatError } from '../io/errors.ts';
import { readBytes, writeAtomically } from '../io/files.ts';
import { scalarsOf } from './scalars.ts';

type Row = Map<string, string>;

const clocks = ['epoch', 'step', 'seconds'] as const;

/**
 * A callback for `train` that adds a row to a CSV file after each epoch. A resumed run first drops the
 * rows that came after its checkpoint.
 */
export function csvLog(path: string | URL): Hooks {
  let rows: Row[] = [];
  const log: Hooks & { state: number | null } = {
    // The number of rows, which a checkpoint restores.
    state: null,
    async onStart({ rank, step }) {
      if (rank !== 0) return;
      rows = (await readLog(path)).slice(0, step > 0 ? (log.state ?? undefined) : undefined);
      log.state = rows.length;
    },
    async onEpoch(event) {
      if (event.rank !== 0) return;
      const row: Row = new Map(clocks.map((name) => [name, String(event[name])]));
      for (const [name, value] of [
        ...scalarsOf('', event),
        ...scalarsOf('validation/', event.validation),
      ])
        row.set(row.has(name) ? `train/${name}` : asText(name), String(value));
      log.state = rows.push(row);
      await writeAtomically(path, new TextEncoder().encode(textOf(rows)));
    },
  };
  return log;
}

/** A spreadsheet would run a cell that starts like a formula. */
function asText(name: string): string {
  return /^\s*[=+\-@]|^[\t\r]/.test(name) ? `'${name}` : name;
}

function textOf(rows: readonly Row[]): string {
  const names = [...new Set(rows.flatMap((row) => [...row.keys()]))];
  const quoted = (cell: string): string =>
    /[",;\t\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell;
  const lines = [names, ...rows.map((row) => names.map((name) => row.get(name) ?? ''))];
  return lines.map((cells) => `${cells.map(quoted).join(',')}\n`).join('');
}

async function readLog(path: string | URL): Promise<Row[]> {
  const bytes = await readBytes(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code === 'ENOENT') return undefined;
    throw error;
  });
  const text = new TextDecoder().decode(bytes);
  if (text === '') return [];
  if (!text.startsWith(clocks.join(',')))
    throw new FormatError(
      `${path} is not a file that csvLog wrote, and is left as it is. Choose another path.`,
    );
  const [names, ...rows] = (await loadParser())(text, { skip_empty_lines: true }) as string[][];
  return rows.map((cells) => new Map(names.map((name, i) => [name, cells[i]])));
}
