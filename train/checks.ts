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
