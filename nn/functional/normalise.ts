import { customVjp, type Shape, type Tensor } from '../../tracer/index.ts';
import { range, sizeOf } from '../../tracer/internal.ts';
import { shareOf } from './precision.ts';

const keepDims = { keepDims: true };

export interface Normalisation {
  readonly axes: readonly number[];
  readonly eps: number;
  /** False for RMSNorm, which leaves the mean in. */
  readonly centred: boolean;
}

/** The mean and the biased variance. Two passes, as one loses a small spread about a large mean. */
export function momentsOf(x: Tensor, axes: readonly number[]): [mean: Tensor, variance: Tensor] {
  const mean = x.mean(axes, keepDims);
  return [mean, x.sub(mean).square().mean(axes, keepDims)];
}

function standardise(x: Tensor, how: Normalisation): { unit: Tensor; scale: Tensor } {
  const deviation = how.centred ? x.sub(x.mean(how.axes, keepDims)) : x;
  const scale = deviation.square().mean(how.axes, keepDims).add(how.eps).rsqrt();
  return { unit: deviation.mul(scale), scale };
}

export function scaleAndShift(x: Tensor, weight?: Tensor, bias?: Tensor): Tensor {
  const scaled = weight ? x.mul(weight) : x;
  return bias ? scaled.add(bias) : scaled;
}

/** The axes of `x` that a tensor of `shape` is repeated along when it broadcasts. */
function repeatedAxes(shape: Shape, x: Tensor): number[] {
  return range(0, x.rank).filter((axis) => (shape[axis - x.rank + shape.length] ?? 1) === 1);
}

/**
 * Standardises `x` over some axes, then applies `affine`: a weight and a bias of one shape that
 * broadcasts against `x`, a weight alone, or nothing. The backward pass keeps only `x` and its
 * statistics.
 */
export function normalise(x: Tensor, affine: readonly Tensor[], how: Normalisation): Tensor {
  return customVjp(
    (...[x, weight, bias]: Tensor[]) => scaleAndShift(standardise(x, how).unit, weight, bias),
    (g, [x, ...affine]) => normaliseBackward(g, x, affine, how),
  )(x, ...affine);
}

function normaliseBackward(
  g: Tensor,
  x: Tensor,
  affine: readonly Tensor[],
  how: Normalisation,
): Tensor[] {
  const { unit, scale } = standardise(x, how);
  const weight = affine.at(0);
  const repeated = repeatedAxes(weight?.shape ?? [], x);
  // A weight that is constant over the statistics' axes, as BatchNorm's is, comes out of their
  // sums. Those are then the very sums that its own gradient needs.
  const factorsOut = how.axes.every((axis) => repeated.includes(axis));
  const inner = factorsOut ? g : scaleAndShift(g, weight);
  const share = shareOf(1, sizeOf(how.axes.map((axis) => x.shape[axis])), x);
  const meanOf = (values: Tensor): Tensor => values.sum(how.axes, keepDims).mul(share);
  const projected = inner.sub(unit.mul(meanOf(inner.mul(unit))));
  const centred = how.centred ? projected.sub(meanOf(inner)) : projected;
  const affineGradients = affine.map((parameter, i) => {
    const terms = i === 0 ? g.mul(unit) : g;
    const partial = factorsOut ? terms.sum(how.axes, keepDims) : terms;
    return partial.sum(repeated, keepDims).reshape(parameter.shape);
  });
  return [centred.mul(factorsOut ? scaleAndShift(scale, weight) : scale), ...affineGradients];
}
