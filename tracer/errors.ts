import { DTypeError, ShapeError } from '../ir/errors.ts';
import { formatType, type TensorType } from '../ir/types.ts';

/** Something that cannot be done while tracing, or with what a trace left behind. */
export class TraceError extends Error {
  override name = 'TraceError';
}

/** A NaN or an infinity, found by a program that was asked to look for one. */
export class NonFiniteError extends Error {
  override name = 'NonFiniteError';
  readonly op: string;
  readonly pass: 'forward' | 'backward';
  readonly layer: string | undefined;

  constructor(op: string, pass: 'forward' | 'backward', layer: string | undefined) {
    const what = pass === 'backward' ? `the gradient of ${op}` : op;
    const where = layer ? ` in layer ${layer}` : '';
    super(`A NaN or infinity first appears${where}, at ${what}, in the ${pass} pass.`);
    this.op = op;
    this.pass = pass;
    this.layer = layer;
  }
}

/** A few words for a value that was not what a function expected. */
export function describe(value: unknown): string {
  if (typeof value === 'string') return `'${value}'`;
  if (typeof value === 'function') {
    return value.name ? `a function named ${value.name}` : 'a function';
  }
  if (typeof value !== 'object' || value === null) return String(value);
  if (value instanceof Promise) return 'a promise (is an `await` missing?)';
  if (Array.isArray(value)) {
    return isShortList(value)
      ? `[${value.map(describe).join(',')}]`
      : `an array of ${value.length}`;
  }
  if ('dtype' in value && Array.isArray((value as TensorType).shape)) {
    return formatType(value as TensorType);
  }
  const name = value.constructor?.name ?? 'Object';
  return name === 'Object' ? 'an object' : `an instance of ${name}`;
}

/** Such as a shape, or the pairs of a padding. */
function isShortList(list: readonly unknown[], mayNest = true): boolean {
  const isPlain = (item: unknown): boolean =>
    Array.isArray(item) ? mayNest && isShortList(item, false) : Object(item) !== item;
  return list.length <= 8 && list.every(isPlain);
}

const located = new WeakSet<Error>();

/** Adds the user's line to the message of a shape, dtype or tracing error, once. */
export function locate<E>(error: E): E {
  const isMistake =
    error instanceof ShapeError || error instanceof DTypeError || error instanceof TraceError;
  if (!isMistake || located.has(error)) return error;
  located.add(error);
  const line = userLine(error.stack) ?? userLine(wholeStack());
  if (line) extendMessage(error, `\nAt ${line}`);
  return error;
}

/** Node prints `stack`, which holds its own copy of the message. */
export function extendMessage(error: Error, text: string): void {
  const { message, stack } = error;
  error.message = message + text;
  error.stack = stack?.replace(message, () => error.message);
}

function wholeStack(): string | undefined {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = 200;
  const { stack } = new Error();
  Error.stackTraceLimit = limit;
  return stack;
}

const libraryFolders = ['ir', 'passes', 'codegen', 'runtime', 'tracer', 'nn', 'train', 'formats'];

/** In a bundle the library's frames cannot be told from the user's, and there is no answer. */
function userLine(stack: string | undefined): string | undefined {
  const root = /^(.*\/)tracer\/errors\.[jt]s/.exec(placesIn(new Error().stack)[0] ?? '')?.[1];
  if (root === undefined) return undefined;
  return placesIn(stack).find(
    (place) =>
      !place.startsWith('node:') &&
      !libraryFolders.some((folder) => place.startsWith(`${root}${folder}/`)),
  );
}

function placesIn(stack = ''): string[] {
  return [...stack.matchAll(/^\s+at (?:.*? \(|async )?(.+:\d+:\d+)\)?$/gm)].map(([, place]) =>
    place.replace(/^file:\/\//, '').replaceAll('\\', '/'),
  );
}
