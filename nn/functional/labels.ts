import { arange, type DType, Tensor, tensor } from '../../tracer/index.ts';
import { describe, fuse, isInteger } from '../../tracer/internal.ts';
import { checkFraction, checkSizes, isWhole } from '../arguments.ts';
import { axisOf, checkTensor } from '../misfit.ts';
import { shareOf } from './precision.ts';

/** True where the position along a new `axis` is the label. It fuses into whatever reads it. */
export function matchesLabel(labels: Tensor, classes: number, axis: number): Tensor {
  const trailing = labels.shape.slice(axis).map(() => 1);
  return arange(classes, 'i32')
    .reshape([classes, ...trailing])
    .eq(labels.unsqueeze(axis));
}

/** Adds a last axis of `classes`, with 1 at each label. A label out of range gives all zeros. */
export function oneHot(
  labels: Tensor | number | ArrayLike<number>,
  classes: number,
  dtype: DType = 'f32',
): Tensor {
  checkSizes('oneHot(labels, classes)', { classes });
  const indices = labels instanceof Tensor ? labels : hostLabels(labels, classes);
  return fuse(() => {
    const comparable = isInteger(indices.dtype) ? indices.cast('i32') : indices;
    return matchesLabel(comparable, classes, indices.rank).cast(dtype);
  });
}

function hostLabels(labels: number | ArrayLike<number>, classes: number): Tensor {
  const values = typeof labels === 'number' ? labels : Array.from(labels);
  for (const label of [values].flat(8)) {
    if (!isWhole(label, 0) || label >= classes) {
      throw new RangeError(
        `oneHot: a label must be from 0 to ${classes - 1}, not ${describe(label)}.`,
      );
    }
  }
  return tensor(values, { dtype: 'i32' });
}

/** The i32 class with the highest score: the inverse of `oneHot`. */
export function oneCold(scores: Tensor, axis = -1): Tensor {
  const along = axisOf('oneCold', scores, axis);
  return scores.argMax(along);
}

/**
 * Moves probabilities towards the uniform ones: `(1 - alpha) y + alpha / classes`. For the targets
 * of a binary loss, pass `{ classes: 2 }`.
 */
export function labelSmoothing(
  target: Tensor,
  alpha: number,
  options: { readonly axis?: number; readonly classes?: number } = {},
): Tensor {
  checkTensor('labelSmoothing', target);
  checkFraction('labelSmoothing', 'alpha', alpha);
  const classes =
    options.classes ?? target.shape[axisOf('labelSmoothing', target, options.axis ?? -1)];
  if (target.dtype === 'i32' && target.rank === 1 && options.classes === undefined) {
    throw new TypeError('labelSmoothing takes probabilities. Pass `oneHot(labels, classes)`.');
  }
  return fuse(() => target.mul(1 - alpha).add(shareOf(alpha, classes, target)));
}
