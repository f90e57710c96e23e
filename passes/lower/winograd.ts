import type { Builder } from '../../ir/builder.ts';
import type { Value } from '../../ir/graph.ts';
import type { Axes, ConvAttrs, Matrix, Padding } from '../../ir/ops.ts';
import { inversePermutation, range } from '../../ir/shapes.ts';
import { minus, plus, times, total } from '../../ir/sizes/arithmetic.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { intervalOf } from '../../ir/sizes/polynomial.ts';
import { ceilDiv } from '../../ir/sizes/rounding.ts';
import type { Target } from '../../ir/target.ts';
import { isFixedShape, type Shape, sizeOf } from '../../ir/types.ts';
import { contractPanels, splitIntoPanels } from './panels.ts';

// Winograd's convolution. A tile of the image and a filter are taken for polynomials and evaluated at a
// few points, where one product does the work of several taps. Images here are `[N, ...spatial, C]`.

/** Along one axis, a tile's results are `results · ((filter · taps) ⊙ (image · pixels))`. */
interface Scheme {
  readonly results: Matrix;
  readonly filter: Matrix;
  readonly image: Matrix;
}

/** One scheme for each spatial axis. */
export type Tiling = readonly Scheme[];

/** Besides these, each set has the point at infinity. They are exact in binary, and keep rounding small. */
const pointSets = [
  [0, 1, -1],
  [0, 0.625, -0.625, 1.5, -1.5],
  [0, 0.5, -0.5, 1, -1, 2, -2],
];

/** Longer tiles, and longer filters, would round too much. */
const [maxTile, maxTaps] = [4, 5];

/** The time of a transformed element of an image, and of a filter, in vector multiply-adds. */
const [imageCost, filterCost] = [4, 2.5];

/** The tiling that is clearly faster than multiplying each tap, if there is one. */
export function tilingFor(
  x: Value,
  kernel: Shape,
  outputs: number,
  attrs: ConvAttrs,
  target: Target,
): Tiling | undefined {
  const inputs = x.shape.at(-1)!;
  const isPlain = [attrs.groups, ...attrs.stride, ...attrs.dilation].every((each) => each === 1);
  if (!target.tuning.storesPanels || target.roundsToBf16 || x.dtype !== 'f32') return undefined;
  if (!isPlain || kernel.length > 2 || !isFixedShape([...kernel, inputs, outputs]))
    return undefined;
  const sides = resultSides(x, kernel, attrs.pad).map((side) => Math.max(1, typical(side)));
  const products = inputs * Math.ceil(outputs / target.lanes);
  const streaming = filterCost * inputs * outputs;

  // The direct way leaves out taps that fall on padding.
  const tapsMet = kernel.map((taps, i) =>
    Math.max(sides[i], sides[i] * taps - (taps ** 2 - 1) / 4),
  );
  const direct = (images: number): number =>
    images * sizeOf(tapsMet) * products + sizeOf(kernel) * streaming;
  const tiled = (tiling: Tiling, images: number): number => {
    const tiles =
      images * sizeOf(tiling.map(({ results }, i) => Math.ceil(sides[i] / results.length)));
    return (
      sizeOf(pointsOf(tiling)) * (tiles * (products + imageCost * (inputs + outputs)) + streaming)
    );
  };
  // A named batch may well be 1, where the larger filters cost more than they save.
  const batches = [Math.max(1, intervalOf(x.shape[0]).least), typical(x.shape[0])];
  const shareOf = (tiling: Tiling): number =>
    Math.sqrt(sizeOf(batches.map((images) => tiled(tiling, images) / direct(images))));

  const tilings = kernel.reduce<Tiling[]>(
    (all, taps) => all.flatMap((outer) => schemesFor(taps).map((scheme) => [...outer, scheme])),
    [[]],
  );
  return tilings
    .filter((tiling) => shareOf(tiling) < 0.85)
    .sort((a, b) => shareOf(a) - shareOf(b))
    .at(0);
}

/** Filters `[...kernel, in, out]` on an image. */
export function convolveTiles(
  b: Builder,
  x: Value,
  filters: Value,
  pad: Padding,
  tiling: Tiling,
): Value {
  const rank = tiling.length;
  const kernel = filters.shape.slice(0, rank);
  const left = evaluateImage(b, x, pad, tiling);
  const right = evaluateFilters(b, filters, tiling);
  const products = contractPanels(b, left, right, { batch: rank, depth: 1 });
  const order = inversePermutation(pointsFirst(rank)).map((axis) => axis + 1);
  const stored = b.op('materialise', [b.transpose(products, order.toSpliced(-1, 0, 0))], {
    keep: false,
  });
  const byTile = b.reshape(stored, [...stored.shape.slice(0, -2), filters.shape.at(-1)!]);
  const inPlace = b.transpose(byTile, [
    0,
    ...range(1, rank + 1).flatMap((axis) => [axis, rank + axis]),
    2 * rank + 1,
  ]);
  const axes = range(1, rank + 1).map((i) => 2 * i);
  const tiles = b.op('mix', [inPlace], { axes, matrices: tiling.map(({ results }) => results) });
  const covered = axes.map((axis) => times(tiles.shape[axis - 1], tiles.shape[axis]));
  const whole = b.reshape(tiles, [x.shape[0], ...covered, filters.shape.at(-1)!]);
  return resultSides(x, kernel, pad).reduce((y, side, i) => b.sliceAxis(y, i + 1, 0, side), whole);
}

/** The transpose of `convolveTiles` in its filters, for a cotangent `y`. Gives `[in, ...kernel, out]`. */
export function filterGradientByTiles(
  b: Builder,
  x: Value,
  y: Value,
  pad: Padding,
  tiling: Tiling,
): Value {
  const rank = tiling.length;
  // The forward pass has evaluated the image too, but keeping that would take twice the image's memory.
  const left = evaluateImage(b, b.op('materialise', [x], { keep: false }), pad, tiling);
  const matrices = tiling.map(({ results }) => transposed(results));
  const right = evaluateTiles(
    b,
    y,
    tiling.map(() => [0, 0]),
    tiling,
    matrices,
  );
  const sums = b.op('contract', [b.moveAxis(left, left.shape.length - 1, rank), right], {
    batch: rank,
    depth: rank + 1,
  });
  return b.op('mix', [b.moveAxis(sums, rank, 0)], {
    axes: range(1, rank + 1),
    matrices: tiling.map(({ filter }) => transposed(filter)),
  });
}

function resultSides(x: Value, kernel: Shape, pad: Padding): number[] {
  return kernel.map((taps, i) => total([x.shape[i + 1], ...pad[i], 1 - taps]));
}

function pointsOf(tiling: Tiling): number[] {
  return tiling.map(({ image }) => image.length);
}

/** Gives `[panels, ...points, in, width]`. */
function evaluateFilters(b: Builder, filters: Value, tiling: Tiling): Value {
  const axis = tiling.length + 1;
  const panels = b.op('materialise', [splitIntoPanels(b, filters)], { keep: false });
  const each = panels.shape.slice(axis);
  const joined = b.reshape(panels, [...panels.shape.slice(0, axis), sizeOf(each)]);
  const matrices = tiling.map(({ filter }) => filter);
  const evaluated = b.op('mix', [joined], { axes: range(1, axis), matrices });
  const kept = b.op('materialise', [evaluated], { keep: true });
  return b.reshape(kept, [...kept.shape.slice(0, axis), ...each]);
}

function evaluateImage(b: Builder, x: Value, pad: Padding, tiling: Tiling): Value {
  return evaluateTiles(
    b,
    x,
    pad,
    tiling,
    tiling.map(({ image }) => image),
  );
}

/** Gives `[...points, N, ...tiles, C]`. Zeros fill up the last tiles. */
function evaluateTiles(
  b: Builder,
  x: Value,
  pad: Padding,
  tiling: Tiling,
  matrices: readonly Matrix[],
): Value {
  const rank = tiling.length;
  const axes = range(1, rank + 1);
  const stride = tiling.map(({ results }) => results.length);
  const window = matrices.map(([row]) => row.length);
  const filled = pad.map(([before, after], i): [number, number] => {
    const side = total([x.shape[i + 1], before, after, stride[i] - window[i]]);
    return [before, plus(after, minus(times(ceilDiv(side, stride[i]), stride[i]), side))];
  });
  const dilation = axes.map(() => 1);
  const windows = b.op('windows', [b.pad(x, axes, filled)], { axes, window, stride, dilation });
  const tiles = b.moveAxis(windows, rank + 1, 2 * rank + 1);
  const points = b.op('mix', [tiles], { axes: axes.map((axis) => rank + axis), matrices });
  return b.transpose(points, pointsFirst(rank));
}

/** A tile's points are stored together. As planes of their own, they would fight for one cache set. */
function pointsFirst(rank: number): Axes {
  return [...range(rank + 1, 2 * rank + 1), ...range(0, rank + 1), 2 * rank + 1];
}

function schemesFor(taps: number): Scheme[] {
  if (taps === 1) return [{ results: [[1]], filter: [[1]], image: [[1]] }];
  const fits = (tile: number): boolean => tile > 1 && tile <= maxTile && taps <= maxTaps;
  return pointSets
    .filter(({ length }) => fits(length + 2 - taps))
    .map((set) => schemeAt(set, taps));
}

/** By Lagrange's interpolation, with its denominators in the filter. */
function schemeAt(points: readonly number[], taps: number): Scheme {
  const others = (point: number): number[] => points.filter((other) => other !== point);
  const evaluating = (count: number, scaleAt: (point: number) => number): Matrix => [
    ...points.map((point) => range(0, count).map((power) => point ** power / scaleAt(point))),
    range(0, count).map((power) => Number(power === count - 1)),
  ];
  return {
    results: transposed(evaluating(points.length + 2 - taps, () => 1)),
    filter: evaluating(taps, (point) => others(point).reduce((all, x) => all * (point - x), 1)),
    image: [...points.map((point) => [...withRoots(others(point)), 0]), withRoots(points)],
  };
}

/** The coefficients of a monic polynomial, lowest first. */
function withRoots(roots: readonly number[]): number[] {
  return roots.reduce(
    (lower, root) => [0, ...lower].map((shifted, i) => shifted - root * (lower[i] ?? 0)),
    [1],
  );
}

function transposed(matrix: Matrix): Matrix {
  return matrix[0].map((_, column) => matrix.map((row) => row[column]));
}
