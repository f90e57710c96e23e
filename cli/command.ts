import { parseArgs, type ParseArgsConfig } from 'node:util';

/** A mistake in the command line itself, as opposed to a failure of what it asked for. */
export class UsageError extends Error {}

export interface Command {
  /** What follows the command's name. */
  readonly usage: string;
  readonly summary: string;
  /** Each option, and what it does. */
  readonly options: readonly (readonly [string, string])[];
  run(args: string[]): Promise<void>;
}

type Options = NonNullable<ParseArgsConfig['options']>;
type Values<T extends Options> = ReturnType<typeof parseArgs<{ options: T }>>['values'];

/** Reads options, and exactly one positional argument for each of `names`. */
export function readArguments<const T extends Options>(
  args: string[],
  names: readonly string[],
  options: T,
): { values: Values<T>; positionals: string[] } {
  let parsed;
  try {
    parsed = parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    throw new UsageError((error as Error).message.split('. ')[0]);
  }
  const { positionals } = parsed;
  if (positionals.length < names.length)
    throw new UsageError(`${names[positionals.length]} is missing`);
  if (positionals.length > names.length)
    throw new UsageError(`Unexpected argument ${printable(positionals[names.length])}`);
  return { values: parsed.values as Values<T>, positionals };
}

/** Text from a file, without the control characters that a terminal would obey. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Cf}]/gu,
    (character) => `\\u{${character.codePointAt(0)!.toString(16)}}`,
  );
}

/** Two columns, the first padded to one width. */
export function columns(rows: readonly (readonly [string, string])[]): string {
  const width = rows.reduce((most, [first]) => Math.max(most, first.length), 0);
  return rows.map(([first, second]) => `  ${first.padEnd(width)}  ${second}`.trimEnd()).join('\n');
}

export function formatType(dtype: string, shape: readonly (number | string)[] | undefined): string {
  return `${dtype}[${shape?.map((length) => printable(String(length)) || '?').join(',') ?? '...'}]`;
}
