/** A file that is truncated, corrupt, too large, or not of the format that was asked for. */
export class FormatError extends Error {
  override name = 'FormatError';
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Text from a file as a message shows it: quoted, escaped and short. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}…` : text);
}

/** Runs a parser, and puts the file's name before what it finds wrong. */
export function naming<T>(name: string, parse: () => T): T {
  const rethrow = (error: unknown): never => {
    if (error instanceof FormatError) error.message = `${name}: ${error.message}`;
    throw error;
  };
  try {
    const result = parse();
    return result instanceof Promise ? (result.catch(rethrow) as T) : result;
  } catch (error) {
    return rethrow(error);
  }
}
