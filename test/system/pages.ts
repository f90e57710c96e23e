import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';

/** The code of a Markdown page's blocks that are marked `ts`, and not `ts fragment`. */
export function codeBlocks(page) {
  return [...readFileSync(page, 'utf8').matchAll(/^```ts\n(.*?)^```$/gms)].map(([, code]) => code);
}

/** Gives a command's output; if it fails, the error shows all that it printed. */
export async function run(command, args, options = {}) {
  try {
    return (await promisify(execFile)(command, args, { timeout: 300_000, ...options })).stdout;
  } catch (cause) {
    const why = cause.killed ? 'It ran out of time. ' : '';
    throw new Error(`${why}${cause.message}\n${cause.stdout}`, { cause });
  }
}
