/**
 * Lets `instanceof` go by name too. Under tsx in a CommonJS project, what is loaded on demand has
 * its own copy of each class.
 */
export function recogniseByName(kind: new () => Error): void {
  const { name } = new kind();
  Object.defineProperty(kind, Symbol.hasInstance, {
    value(this: unknown, value: unknown): boolean {
      if (Function.prototype[Symbol.hasInstance].call(this, value)) return true;
      return this === kind && value instanceof Error && value.name === name;
    },
  });
}

/** Shapes or axes that an operation cannot take. */
export class ShapeError extends Error {
  override name = 'ShapeError';
}

/** Lengths that a program with named axes does not take, though one for just those lengths might. */
export class LengthError extends ShapeError {}

/** An element type that an operation or a device cannot take. */
export class DTypeError extends Error {
  override name = 'DTypeError';
}

/** A graph that breaks the rules of the IR. */
export class GraphError extends Error {
  override name = 'GraphError';
}

/** Something that cannot be done while tracing, or with what a trace left behind. */
export class TraceError extends Error {
  override name = 'TraceError';
}

[ShapeError, DTypeError, GraphError, TraceError].forEach(recogniseByName);
