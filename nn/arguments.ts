/** Throws unless each size is a whole number from 1. `usage` shows the right call. */
export function checkSizes(usage: string, sizes: Readonly<Record<string, unknown>>): void {
  for (const [name, size] of Object.entries(sizes)) {
    if (!isWhole(size, 1)) {
      throw new RangeError(`${usage}: ${name} must be a whole number from 1, not ${show(size)}.`);
    }
  }
}

export function checkNumbers(where: string, values: Readonly<Record<string, unknown>>): void {
  for (const [name, value] of Object.entries(values)) {
    if (typeof value !== 'number') {
      throw new TypeError(`${where}: ${name} must be a number, not ${show(value)}.`);
    }
  }
}

export function checkFraction(where: string, name: string, value: unknown): void {
  if (typeof value !== 'number' || !(value >= 0 && value <= 1)) {
    throw new RangeError(`${where}: ${name} must be a number from 0 to 1, not ${show(value)}.`);
  }
}

export function checkChoice(
  where: string,
  name: string,
  value: unknown,
  choices: readonly string[],
): void {
  if (!choices.includes(value as string)) {
    const list = choices.map(show).join(', ');
    throw new RangeError(`${where}: ${name} must be one of ${list}, not ${show(value)}.`);
  }
}

const functionOptions = ['activation', 'init', 'recurrentInit'];

/** Refuses an option that would otherwise be ignored, such as `padding` for `pad`. */
export function checkOptions(where: string, options: unknown, known: readonly string[]): void {
  const takes = `Its options are { ${known.join(', ')} }.`;
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new TypeError(`${where} takes an object of options, not ${show(options)}. ${takes}`);
  }
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined) continue;
    if (!known.includes(name)) throw new TypeError(`${where} has no option \`${name}\`. ${takes}`);
    if (functionOptions.includes(name) && typeof value !== 'function') {
      throw new TypeError(
        `${where}: ${name} must be a function, not ${show(value)}. Import it from 'tracefuse/nn'.`,
      );
    }
  }
}

export function isWhole(value: unknown, least: number): value is number {
  return Number.isInteger(value) && (value as number) >= least;
}

/** A short spelling of an argument, for an error. */
export function show(value: unknown): string {
  if (typeof value === 'string') return `'${value}'`;
  if (typeof value === 'function') return `the function ${value.name || 'given'}`;
  if (Array.isArray(value)) {
    return value.length > 8 ? `a list of ${value.length}` : `[${value.map(show).join(',')}]`;
  }
  if (typeof value === 'object' && value !== null) {
    const kind = (value.constructor as { name: string } | undefined)?.name ?? 'Object';
    return kind === 'Object' ? 'an object' : `an instance of ${kind}`;
  }
  return String(value);
}
