import { checkOptions as checkNames, describe, isStandIn } from '../tracer/internal.ts';

/** Throws unless each size is a whole number from 1. `usage` shows the right call. */
export function checkSizes(usage: string, sizes: Readonly<Record<string, unknown>>): void {
  for (const [name, size] of Object.entries(sizes)) {
    if (!isWhole(size, 1)) {
      throw new RangeError(
        `${usage}: ${name} must be a whole number from 1, not ${describe(size)}.`,
      );
    }
  }
}

export function checkNumbers(where: string, values: Readonly<Record<string, unknown>>): void {
  for (const [name, value] of Object.entries(values)) {
    if (typeof value !== 'number') {
      throw new TypeError(`${where}: ${name} must be a number, not ${describe(value)}.`);
    }
  }
}

export function checkFraction(where: string, name: string, value: unknown): void {
  if (typeof value !== 'number' || !(value >= 0 && value <= 1)) {
    throw new RangeError(`${where}: ${name} must be a number from 0 to 1, not ${describe(value)}.`);
  }
}

export function checkChoice(
  where: string,
  name: string,
  value: unknown,
  choices: readonly string[],
): void {
  if (!choices.includes(value as string)) {
    const list = choices.map(describe).join(', ');
    throw new RangeError(`${where}: ${name} must be one of ${list}, not ${describe(value)}.`);
  }
}

export function checkFlag(where: string, name: string, value: unknown): void {
  if (typeof value !== 'boolean') {
    throw new TypeError(`${where}: ${name} must be true or false, not ${describe(value)}.`);
  }
}

const functionOptions = ['activation', 'init', 'recurrentInit'];
const flagOptions = [
  'affine',
  'alignCorners',
  'bidirectional',
  'causal',
  'countPad',
  'strict',
  'trackStats',
];

/** Refuses an option that is misspelt, such as `padding` for `pad`, or of the wrong kind. */
export function checkOptions(where: string, options: object, known: readonly string[]): void {
  checkNames(where, options, known);
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined) continue;
    if (flagOptions.includes(name)) checkFlag(where, name, value);
    if (functionOptions.includes(name) && typeof value !== 'function') {
      throw new TypeError(
        `${where}: ${name} must be a function, not ${describe(value)}. Import it from 'tracefuse/nn'.`,
      );
    }
  }
}

export function isWhole(value: unknown, least: number): value is number {
  return isStandIn(value) || (Number.isInteger(value) && (value as number) >= least);
}
