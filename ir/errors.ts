/** Shapes or axes that an operation cannot take. */
export class ShapeError extends Error {
  override name = 'ShapeError';
}

/** An element type that an operation or a device cannot take. */
export class DTypeError extends Error {
  override name = 'DTypeError';
}

/** A graph that breaks the rules of the IR. */
export class GraphError extends Error {
  override name = 'GraphError';
}
