import { DTypeError, ShapeError, TraceError } from '../ir/errors.ts';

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

/** The line of the user's code that is running, as the end of a message. */
export function atUserLine(): string {
  const line = userLine(wholeStack());
  return line ? `\nAt ${line}` : '';
}

/** For a message that is shipped, which should say nothing of the machine that made it. */
export function withoutFolders(message: string): string {
  return message.replace(/\nAt .*\//, '\nAt ');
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

const libraryFolders = [
  'ir',
  'passes',
  'codegen',
  'runtime',
  'compiler',
  'device',
  'tracer',
  'nn',
  'train',
  'formats',
  'onnx',
];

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
