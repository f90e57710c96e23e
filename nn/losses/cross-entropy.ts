import { customVjp, onesLike, type Tensor, where } from '../../tracer/index.ts';
import { describe, sameShape } from '../../tracer/internal.ts';
import { checkFraction } from '../arguments.ts';
import { matchesLabel } from '../functional/labels.ts';
import { shareOf } from '../functional/precision.ts';
import { logSoftmax, logSoftmaxTerms } from '../functional/softmax.ts';
import { misfit } from '../misfit.ts';
import { classesOf, ifInRange, pick, surprise } from './categorical.ts';
import { aggregated, type LossOptions, type Target, weightsFor } from './loss.ts';

export interface CrossEntropyOptions extends LossOptions {
  /** A label that adds nothing, and that the mean does not count. */
  readonly ignoreIndex?: number;
  /** One for each class. With labels, the mean is over the sum of their weights. */
  readonly weight?: Tensor | readonly number[];
  /** The share of each target that is spread evenly over the classes. */
  readonly smoothing?: number;
}

/** A target that is `own` at each example's label, and `spread` over all the classes besides. */
interface Labelled {
  readonly labels: Tensor;
  /** Each example's, where it is not 1. */
  readonly own?: Tensor;
  /** It broadcasts to the prediction. */
  readonly spread?: Tensor;
  /** False for the examples to ignore. What they predict may be NaN, and must not reach the gradient. */
  readonly counts?: Tensor;
}

/** `-log(p)` of every class, and its expectation for labels. */
interface Surprises {
  ofAll(prediction: Tensor, axis: number): Tensor;
  ofLabels(prediction: Tensor, target: Labelled, axis: number): Tensor;
}

/** `-Σ y log(p)`. Prefer `logitCrossEntropy` to this after a softmax: it is more accurate. */
export function crossEntropy(
  prediction: Tensor,
  target: Target,
  options: CrossEntropyOptions = {},
): Tensor {
  return expectedSurprise('crossEntropy', prediction, target, options, {
    ofAll: surprise,
    ofLabels(given, target, axis) {
      const p = target.counts ? where(target.counts.unsqueeze(axis), given, 1) : given;
      return combined(
        target,
        surprise(pick(p, target.labels, axis)),
        () => surprise(p),
        p.shape[axis],
        axis,
      );
    },
  });
}

/** `crossEntropy` of the softmax of `logits`. A class index out of range gives NaN. */
export function logitCrossEntropy(
  logits: Tensor,
  target: Target,
  options: CrossEntropyOptions = {},
): Tensor {
  return expectedSurprise('logitCrossEntropy', logits, target, options, {
    ofAll: (z, axis) => logSoftmax(z, axis).neg(),
    ofLabels: labelledCrossEntropy,
  });
}

function expectedSurprise(
  name: string,
  prediction: Tensor,
  target: Target,
  options: CrossEntropyOptions,
  { ofAll, ofLabels }: Surprises,
): Tensor {
  return aggregated(name, prediction, options, ['ignoreIndex', 'weight', 'smoothing'], (given) => {
    const { axis, labels, probabilities } = classesOf(name, given, target, options);
    const { ignoreIndex, smoothing = 0 } = options;
    const classes = given.shape[axis];
    const weight = classWeights(name, given, axis, options);
    checkFraction(name, 'smoothing', smoothing);
    const weighted = (y: Tensor): Tensor =>
      weight ? y.mul(weight.reshape([classes, ...given.shape.slice(axis + 1).map(() => 1)])) : y;
    const even =
      smoothing > 0 ? onesLike(given).mul(shareOf(smoothing, classes, given)) : undefined;
    if (!labels) {
      if (ignoreIndex !== undefined)
        throw misfit(name, probabilities, 'ignoreIndex needs a target of i32 class indices');
      const shares = weighted(even ? probabilities.mul(1 - smoothing).add(even) : probabilities);
      return expected(shares, ofAll(given, axis), axis);
    }
    if (ignoreIndex !== undefined && !Number.isInteger(ignoreIndex))
      throw new TypeError(
        `${name}: ignoreIndex must be a whole number, not ${describe(ignoreIndex)}.`,
      );
    const counts = ignoreIndex === undefined ? undefined : labels.ne(ignoreIndex);
    const counted = (x: Tensor): Tensor => (counts ? where(counts, x, 0) : x);
    const known = counted(labels);
    const weights = weight?.take(known);
    const own = even ? (weights ?? onesLike(known).cast(given.dtype)).mul(1 - smoothing) : weights;
    const losses = counted(
      ofLabels(given, { labels: known, own, spread: even && weighted(even), counts }, axis),
    );
    const shares = weights ?? counts?.cast(given.dtype);
    return shares ? { losses, total: counted(shares).sum() } : losses;
  });
}

/** A class that is masked with -Infinity, and has no share, adds nothing. */
function expected(shares: Tensor, surprises: Tensor, axis: number): Tensor {
  return shares.mul(where(shares.eq(0).and(surprises.eq(Infinity)), 0, surprises)).sum(axis);
}

function combined(
  { labels, own, spread }: Labelled,
  atLabels: Tensor,
  ofAll: () => Tensor,
  classes: number,
  axis: number,
): Tensor {
  const losses = own ? atLabels.mul(own) : atLabels;
  return ifInRange(spread ? losses.add(expected(spread, ofAll(), axis)) : losses, labels, classes);
}

function classWeights(
  name: string,
  p: Tensor,
  axis: number,
  { weight }: CrossEntropyOptions,
): Tensor | undefined {
  if (weight === undefined) return undefined;
  const weights = weightsFor(name, p, weight);
  if (sameShape(weights.shape, [p.shape[axis]])) return weights;
  throw misfit(name, weights, `weight has one number for each of the ${p.shape[axis]} classes`);
}

/** Keeps only the logits and two numbers a row for the backward pass, which is one kernel. */
function labelledCrossEntropy(logits: Tensor, target: Labelled, axis: number): Tensor {
  const { labels, own, spread, counts } = target;
  const classes = logits.shape[axis];
  return customVjp(
    (z: Tensor) => {
      const { peak, logTotal } = logSoftmaxTerms(z, axis);
      const atLabels = logTotal.squeeze(axis).sub(pick(z, labels, axis).sub(peak.squeeze(axis)));
      return combined(target, atLabels, () => logTotal.sub(z.sub(peak)), classes, axis);
    },
    (g, [z]) => {
      const { peak, logTotal } = logSoftmaxTerms(z, axis);
      const p = z.sub(peak).sub(logTotal).exp();
      const error = where(matchesLabel(labels, classes, axis), p.sub(1), p);
      const ofLabel = own ? error.mul(own.unsqueeze(axis)) : error;
      const whole = spread
        ? ofLabel.add(p.mul(spread.sum(axis, { keepDims: true })).sub(spread))
        : ofLabel;
      const slopes = whole.mul(ifInRange(g, labels, classes).unsqueeze(axis));
      return [counts ? where(counts.unsqueeze(axis), slopes, 0) : slopes];
    },
  )(logits);
}
