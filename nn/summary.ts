import { DTypeError, spec, Tensor, treeLeaves, treeMap } from '../tracer/index.ts';
import type { DType, Shape, Spec } from '../tracer/index.ts';
import { abstractly, formatType } from '../tracer/internal.ts';
import { listening, type CallListener } from './calls.ts';
import type { Layer } from './layer.ts';
import { inferring } from './mode.ts';
import { formatModel } from './tree/print.ts';

/** An input's shape with its batch axis, its `spec`, an example of it, or a tree of the last two. */
export type InputLike = Shape | Spec | Tensor | object;

type Model = Layer | ((...inputs: never[]) => unknown);

/** The tree `T` with a shape for each tensor. */
export type Shapes<T> = T extends Tensor ? number[] : { [Key in keyof T]: Shapes<T[Key]> };

type OutputOf<M> = M extends Layer
  ? ReturnType<M['forward']>
  : M extends (...inputs: never[]) => infer R
    ? R
    : never;

function isShape(input: unknown): input is Shape {
  return Array.isArray(input) && input.every((length) => typeof length === 'number');
}

/** Runs a model on shapes alone. */
function dryRun(model: Model, inputs: readonly InputLike[], onCall: CallListener): unknown {
  const call = (...args: unknown[]): unknown =>
    typeof model === 'function' ? model(...(args as never[])) : model.forward(...args);
  const attempt = (dtype: DType): unknown => {
    const specs = inputs.map((input) => (isShape(input) ? spec(input, dtype) : input));
    return listening(onCall, () => inferring(() => abstractly(call, ...specs)));
  };
  try {
    return attempt('f32');
  } catch (error) {
    // A bare shape has no dtype, and the model may start with an embedding.
    if (error instanceof DTypeError && inputs.some(isShape)) return attempt('i32');
    throw error;
  }
}

/** The shape that a model gives for these inputs. It computes nothing and changes no state. */
export function outputShape<M extends Model>(model: M, ...inputs: InputLike[]): Shapes<OutputOf<M>>;
export function outputShape(model: Model, ...inputs: InputLike[]): unknown {
  const output = dryRun(model, inputs, () => {});
  return treeMap((leaf) => [...leaf.shape], output);
}

/**
 * The layer tree as text, with its tensors, counts and bytes. Given inputs, it also shows what each
 * layer outputs. It computes nothing.
 */
export function summary(model: Layer, ...inputs: InputLike[]): string {
  if (inputs.length === 0) return formatModel(model);
  const outputs = new Map<string, string>();
  dryRun(model, inputs, (path, result) => {
    outputs.set(path, treeLeaves(result).map(formatType).join(', '));
  });
  return formatModel(model, outputs);
}
