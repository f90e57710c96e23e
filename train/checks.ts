/** Refuses a misspelt option, which would otherwise be ignored in silence. */
export function checkOptions(caller: string, options: unknown, names: readonly string[]): void {
  if (typeof options !== 'object' || options === null) {
    throw new TypeError(`${caller}: options go in an object, as in { ${names[0]}: ... }.`);
  }
  const unknown = Object.keys(options).find((name) => !names.includes(name));
  if (unknown !== undefined) {
    throw new TypeError(
      `${caller}: there is no option "${unknown}". It takes ${names.join(', ')}.`,
    );
  }
}

export function checkFinite(caller: string, values: Readonly<Record<string, number>>): void {
  for (const [name, value] of Object.entries(values)) {
    if (!Number.isFinite(value)) {
      throw new RangeError(`${caller}: ${name} must be a finite number, but is ${String(value)}.`);
    }
  }
}

export function checkCount(caller: string, name: string, value: number, least = 1): void {
  if (!Number.isSafeInteger(value) || value < least) {
    throw new RangeError(
      `${caller}: ${name} must be a whole number of at least ${least}, but is ${String(value)}.`,
    );
  }
}
