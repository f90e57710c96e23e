import type { Builder } from '../../ir/builder.ts';
import type { Value } from '../../ir/graph.ts';
import type { Attrs, ConvAttrs } from '../../ir/ops.ts';
import { range } from '../../ir/shapes.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import { floorDiv } from '../../ir/sizes/rounding.ts';
import type { Target } from '../../ir/target.ts';
import { type Shape, sizeOf } from '../../ir/types.ts';
import { convolveTiles, filterGradientByTiles, tilingFor } from './winograd.ts';

// Convolutions as contractions over a view of windows. Images here are `[N, ...spatial, C]`.

/** An optimiser that transposed a gradient this large as it read would miss the cache for each element. */
const leastTurnedApart = 2 ** 16;

export function convolve(
  b: Builder,
  x: Value,
  weight: Value,
  attrs: ConvAttrs,
  target: Target,
): Value {
  const [outputs, inputs, ...kernel] = weight.shape;
  const { groups } = attrs;
  const grouped = b.reshape(weight, [groups, floorDiv(outputs, groups), inputs, ...kernel]);
  const filters = b.transpose(grouped, [0, ...range(3, 3 + kernel.length), 2, 1]);
  const y = correlate(b, x, filters, attrs, target);
  return b.reshape(y, [...y.shape.slice(0, -2), outputs]);
}

/** Gives the weight's own shape, `[out, in / groups, ...kernel]`. */
export function weightGradient(
  b: Builder,
  x: Value,
  y: Value,
  attrs: Attrs['convWeightGrad'],
  target: Target,
): Value {
  const { size: kernel } = attrs;
  const outputs = y.shape.at(-1)!;
  const tiling = tilingFor(x, kernel, outputs, attrs, target);
  const gradient = tiling
    ? b.moveAxis(filterGradientByTiles(b, x, y, attrs.pad, tiling), kernel.length + 1, 0)
    : gradientByTaps(b, x, y, attrs);
  const shape = [outputs, floorDiv(x.shape.at(-1)!, attrs.groups), ...kernel];
  const weight = b.reshape(gradient, shape);
  const isLarge = !target.runsInLockstep && typical(sizeOf(shape)) >= leastTurnedApart;
  return isLarge ? b.op('materialise', [weight], { keep: false }) : weight;
}

/** Gives `[groups, out / groups, in / groups, ...kernel]`. */
function gradientByTaps(b: Builder, x: Value, y: Value, attrs: Attrs['convWeightGrad']): Value {
  const { groups, size: kernel } = attrs;
  const patches = patchesOf(b, x, kernel, attrs);
  const [pixels, taps] = [range(0, kernel.length + 1), range(0, kernel.length)];
  const outputs = y.shape.at(-1)!;
  const grouped = b.reshape(y, [...y.shape.slice(0, -1), groups, floorDiv(outputs, groups)]);
  const groupAxis = pixels.length + taps.length;

  if (isDepthwise(patches)) {
    const shape = patches.shape.with(-1, floorDiv(outputs, groups));
    const spread = b.broadcast(grouped, shape, [...pixels, groupAxis, groupAxis + 1]);
    const sums = b.sum(b.mul(patches, spread), pixels);
    return b.transpose(sums, [taps.length, taps.length + 1, ...taps]);
  }
  const rows = [...range(pixels.length, groupAxis), groupAxis + 1];
  const left = b.transpose(patches, [groupAxis, ...rows, ...pixels]);
  const right = b.moveAxis(grouped, pixels.length, 0);
  const sums = b.op('contract', [left, right], { batch: 1, depth: pixels.length });
  return b.transpose(sums, [0, taps.length + 2, taps.length + 1, ...range(1, taps.length + 1)]);
}

/** Filters `[groups, ...kernel, in, out]` on an image give `[N, ...positions, groups, out]`. */
export function correlate(
  b: Builder,
  x: Value,
  filters: Value,
  attrs: ConvAttrs,
  target: Target,
): Value {
  const kernel = filters.shape.slice(1, -2);
  const outputs = filters.shape.at(-1)!;
  const tiling = !isWidened(filters) && tilingFor(x, kernel, outputs, attrs, target);
  if (!tiling) return applyFilters(b, patchesOf(b, x, kernel, attrs), filters);
  const y = convolveTiles(b, x, b.reshape(filters, filters.shape.slice(1)), attrs.pad, tiling);
  return b.reshape(y, [...y.shape.slice(0, -1), 1, outputs]);
}

/** Narrow weights must stay narrow in memory, and sums of integers must stay exact. */
function isWidened({ node }: Value, depth = 12): boolean {
  if (!node || depth === 0) return false;
  if (node.op === 'cast' || node.op === 'dequantise') return true;
  return node.inputs.some((input) => isWidened(input, depth - 1));
}

/** What each output pixel sees: `[N, ...positions, ...kernel, groups, C / groups]`. */
function patchesOf(b: Builder, x: Value, kernel: Shape, attrs: ConvAttrs): Value {
  const { stride, dilation, groups } = attrs;
  const axes = range(1, kernel.length + 1);
  const image = b.pad(x, axes, attrs.pad);
  // Fused into a depthwise sum, padding and the activation before it would be redone for each tap.
  const isReread =
    groups !== 1 && groups === x.shape.at(-1) && !isAtMost(sizeOf(kernel), sizeOf(stride));
  const padded = isReread ? b.op('materialise', [image], { keep: false }) : image;
  const windows = b.op('windows', [padded], { axes, window: kernel, stride, dilation });
  const patches = b.moveAxis(windows, axes.length + 1, windows.shape.length - 1);
  return b.reshape(patches, [
    ...patches.shape.slice(0, -1),
    groups,
    floorDiv(x.shape.at(-1)!, groups),
  ]);
}

function applyFilters(b: Builder, patches: Value, filters: Value): Value {
  const rank = filters.shape.length - 3;
  const groupAxis = 2 * rank + 1;
  const outputs = filters.shape.at(-1)!;
  if (isDepthwise(patches)) {
    const byTap = b.moveAxis(filters, 0, rank);
    const dense = storedFilters(b, b.reshape(byTap, [...byTap.shape.slice(0, -2), outputs]));
    return b.sum(b.mul(patches, dense), range(rank + 1, groupAxis));
  }
  const left = b.moveAxis(patches, groupAxis, 0);
  const right = storedFilters(b, filters);
  if (filters.shape[0] !== 1) {
    return b.moveAxis(b.op('contract', [left, right], { batch: 1, depth: rank + 1 }), 0, rank + 1);
  }
  // With no group axis in the way, later passes find elementwise work right on the contraction.
  const operands = [left, right].map((operand) => b.reshape(operand, operand.shape.slice(1)));
  const y = b.op('contract', operands, { batch: 0, depth: rank + 1 });
  return b.reshape(y, [...y.shape.slice(0, -1), 1, outputs]);
}

/** One channel a group leaves a contraction nothing to tile; vectors run across groups instead. */
function isDepthwise(patches: Value): boolean {
  return patches.shape.at(-1) === 1 && patches.shape.at(-2) !== 1;
}

function storedFilters(b: Builder, view: Value): Value {
  return b.op('materialise', [view], { keep: true });
}
