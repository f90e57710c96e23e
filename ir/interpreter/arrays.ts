import { dtypeTable, type HostArray } from '../dtypes.ts';
import type { NodeOf } from '../graph.ts';
import type { Axes, Op } from '../ops.ts';
import { pick, stridesOf } from '../shapes.ts';
import { hostArray } from '../storage.ts';
import { sizeOf, type Shape, type TensorType } from '../types.ts';

/** Computes a node's results. It must not write to `args`. */
export type Evaluator<K extends Op> = (
  args: readonly HostArray[],
  node: NodeOf<K>,
) => HostArray | readonly HostArray[];

export type Evaluators<Ops extends Op> = { readonly [K in Ops]: Evaluator<K> };

export function zeros({ dtype, shape }: TensorType): HostArray {
  return hostArray(dtype, sizeOf(shape));
}

/** The array whose element `i` is `element(i)`, rounded to the dtype. */
export function tabulate(type: TensorType, element: (i: number) => number): HostArray {
  const result = zeros(type);
  const round = dtypeTable[type.dtype].round;
  for (let i = 0; i < result.length; i++) result[i] = round(element(i));
  return result;
}

/** `base + index · strides` for each index of `shape`, in row-major order. */
export function offsets(shape: Shape, strides: readonly number[], base = 0): Int32Array {
  const result = new Int32Array(sizeOf(shape));
  if (result.length === 0) return result;
  result[0] = base;
  for (let axis = shape.length - 1, block = 1; axis >= 0; block *= shape[axis--]) {
    for (let i = block; i < block * shape[axis]; i++) result[i] = result[i - block] + strides[axis];
  }
  return result;
}

/** The offsets that `axes` of a row-major array reach while its other axes stay at 0. */
export function offsetsAlong(shape: Shape, axes: Axes): Int32Array {
  return offsets(pick(shape, axes), pick(stridesOf(shape), axes));
}

export function readAt(x: HostArray, positions: Int32Array, type: TensorType): HostArray {
  const result = zeros(type);
  for (let i = 0; i < positions.length; i++) result[i] = x[positions[i]];
  return result;
}

/** Copies `x` into a box of shape `shape` in `target`, whose first corner is `corner`. */
export function writeBox(
  target: HostArray,
  targetShape: Shape,
  corner: readonly number[],
  x: HostArray,
  shape: Shape,
): void {
  const strides = stridesOf(targetShape);
  const positions = offsets(shape, strides, dot(corner, strides));
  for (let i = 0; i < x.length; i++) target[positions[i]] = x[i];
}

export function dot(a: readonly number[], b: readonly number[]): number {
  return a.reduce((sum, value, i) => sum + value * b[i], 0);
}
