/** Text from a user or a file, as it may stand in a message. */
export function quote(value: unknown): string {
  const text = typeof value === 'number' ? String(value) : (JSON.stringify(value) ?? String(value));
  return text.length > 200 ? `${text.slice(0, 200)}…` : text;
}

export function refuseUnknown(caller: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null)
    throw new TypeError(`${caller}: its options are an object, not ${quote(options)}.`);
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown === undefined) return;
  throw new TypeError(`${caller} has no option '${unknown}'. It takes ${known.join(', ')}.`);
}

/** Refuses an option that is given, and is not what `wanted` describes. */
export function checkOption<T>(
  name: string,
  value: T | undefined,
  wanted: string,
  holds: (value: T) => boolean,
): void {
  if (value === undefined || holds(value)) return;
  throw new RangeError(`${name} must be ${wanted}, not ${quote(value)}.`);
}

/** The first few of a long list. */
export function listed(names: readonly string[]): string {
  const more = names.length > 6 ? ` and ${names.length - 6} more` : '';
  return names.slice(0, 6).map(quote).join(', ') + more;
}
