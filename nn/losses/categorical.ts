import { full, where, type Tensor } from '../../tracer/index.ts';
import { describe, isInteger, sameShape } from '../../tracer/internal.ts';
import { axisOf, checkTensor, misfit } from '../misfit.ts';
import { focalTerm, timesLog } from './elementwise.ts';
import { aggregated, epsilonOf, matchedTarget, mismatch } from './loss.ts';
import type { LossOptions, Target } from './loss.ts';

/** A target as i32 class indices, or as probabilities in the prediction's shape. */
type Classes =
  | { readonly axis: number; readonly labels: Tensor; readonly probabilities?: undefined }
  | { readonly axis: number; readonly labels?: undefined; readonly probabilities: Tensor };

export function classesOf(name: string, p: Tensor, target: Target, options: LossOptions): Classes {
  const axis = axisOf(name, p, options.axis ?? -1);
  const examples = p.shape.toSpliced(axis, 1);
  if (typeof target === 'number') {
    return Number.isInteger(target)
      ? { axis, labels: full(examples, target, 'i32') }
      : { axis, probabilities: matchedTarget(name, p, target) };
  }
  checkTensor(name, target);
  if (isInteger(target.dtype) && (sameShape(target.shape, examples) || target.rank === 0)) {
    if (p.shape[axis] === 1) {
      const fix = 'For one score an example, use a binary loss, with a target of the same shape.';
      throw misfit(
        name,
        p,
        `class indices ${describe(target.shape)} need two or more classes`,
        fix,
      );
    }
    return { axis, labels: target.cast('i32').broadcastTo(examples) };
  }
  if (sameShape(target.shape, p.shape) || target.rank === 0) {
    return { axis, probabilities: matchedTarget(name, p, target) };
  }
  const fix = sameShape(target.shape, examples)
    ? "If it holds class indices, make it i32 with `.cast('i32')`."
    : `Class indices must be i32${describe(examples)}, for classes on axis ${options.axis ?? -1}.`;
  throw mismatch(name, p, target, fix);
}

/**
 * Makes NaN of a label out of range, which indexing alone would let through as a plausible number.
 * A factor reaches the gradient too. It is computed, as `debugMode` would stop at a constant NaN.
 */
export function ifInRange(values: Tensor, labels: Tensor, classes: number): Tensor {
  const inRange = labels.ge(0).and(labels.lt(classes));
  return values.mul(where(inRange, full([], 1, values.dtype), -1).sqrt());
}

/** Each example's value at its label. */
export function pick(x: Tensor, labels: Tensor, axis: number): Tensor {
  return x.takeAlong(labels.unsqueeze(axis), axis).squeeze(axis);
}

/** The sum over the classes of the target times `term(p)`. */
function expectation(p: Tensor, classes: Classes, term: (p: Tensor) => Tensor): Tensor {
  const { axis, labels, probabilities } = classes;
  if (!labels) return probabilities.mul(term(p)).sum(axis);
  return ifInRange(term(pick(p, labels, axis)), labels, p.shape[axis]);
}

export function surprise(p: Tensor): Tensor {
  return p.add(epsilonOf(p.dtype)).log().neg();
}

/** `Σ y log(y / p)`: how far the prediction is from the target distribution. */
export function klDivergence(
  prediction: Tensor,
  target: Target,
  options: LossOptions = {},
): Tensor {
  return aggregated('klDivergence', prediction, options, [], (p) => {
    const classes = classesOf('klDivergence', p, target, options);
    const cross = expectation(p, classes, surprise);
    const { probabilities: y, axis } = classes;
    return y ? cross.add(timesLog(y, y).sum(axis)) : cross;
  });
}

/** `crossEntropy` that weighs easy examples down, by the power `gamma` (2). */
export function focal(
  prediction: Tensor,
  target: Target,
  options: LossOptions & { readonly gamma?: number } = {},
): Tensor {
  return aggregated('focal', prediction, options, ['gamma'], (p) =>
    expectation(p, classesOf('focal', p, target, options), (q) =>
      focalTerm(q.add(epsilonOf(q.dtype)), options.gamma ?? 2),
    ),
  );
}

/** Sums over the whole array: of `y p`, of `y` and of `y²`. */
function overlapOf(name: string, p: Tensor, target: Target, options: LossOptions): Tensor[] {
  // These losses also score plain masks, where a number is a value and not a class.
  const given = typeof target === 'number' ? matchedTarget(name, p, target) : target;
  const classes = classesOf(name, p, given, options);
  const shared = expectation(p, classes, (q) => q).sum();
  if (classes.labels) {
    const count = full(classes.labels.shape, 1, p.dtype).sum();
    return [shared, count, count];
  }
  return [shared, classes.probabilities.sum(), classes.probabilities.square().sum()];
}

/** `1 - (2 Σ y p + smooth) / (Σ y² + Σ p² + smooth)` over the whole array. `smooth` is 1 unless given. */
export function dice(
  prediction: Tensor,
  target: Target,
  options: LossOptions & { readonly smooth?: number } = {},
): Tensor {
  return aggregated('dice', prediction, options, ['smooth'], (p) => {
    const { smooth = 1 } = options;
    const [shared, , squares] = overlapOf('dice', p, target, options);
    const score = shared.mul(2).add(smooth).div(squares.add(p.square().sum()).add(smooth));
    return score.neg().add(1);
  });
}

/** Like `dice`, weighing false positives by `beta` (0.7) and false negatives by `1 - beta`. */
export function tversky(
  prediction: Tensor,
  target: Target,
  options: LossOptions & { readonly beta?: number } = {},
): Tensor {
  return aggregated('tversky', prediction, options, ['beta'], (p) => {
    const { beta = 0.7 } = options;
    const [shared, total] = overlapOf('tversky', p, target, options);
    // The true positives cancel out of the denominator.
    const weighted = p
      .sum()
      .mul(beta)
      .add(total.mul(1 - beta));
    return shared.add(1).div(weighted.add(1)).neg().add(1);
  });
}
