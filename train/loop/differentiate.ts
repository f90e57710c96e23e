import { treeLeaves, valueAndGrad, where, type Tensor } from '../../tracer/index.ts';
import { isMissingGradient, isNarrow, wasAssigned } from '../../tracer/internal.ts';
import { callLoss, type Loss, type LossResult } from './loss.ts';

export function differentiate<Model>(
  loss: Loss<Model>,
  model: Model,
  batch: readonly unknown[],
): [LossResult, Model] {
  return valueAndGrad((copy: Model) => callLoss(loss, copy, batch))(model);
}

/**
 * Whether the step just traced kept to finite numbers. A finite loss can have a gradient that is
 * not, and an ordinary update can overflow an f16 weight.
 */
export function isSound(loss: Tensor, grads: unknown, model: unknown): Tensor {
  return [
    ...treeLeaves(grads).filter((gradient) => !isMissingGradient(gradient)),
    ...treeLeaves(model).filter((leaf) => isNarrow(leaf.dtype) && wasAssigned(leaf)),
  ].reduce((sound, each) => sound.and(each.isFinite().all()), loss.isFinite());
}

/**
 * Notes a tree's values while tracing. The function that it gives undoes all assignments since,
 * except on calls where its argument is true, so a bad step needs no copy of the weights.
 */
export function undoable(tree: unknown): (keep: Tensor) => void {
  const before = treeLeaves(tree).map((leaf) => [leaf, leaf.clone()] as const);
  return (keep) => {
    for (const [leaf, old] of before) if (wasAssigned(leaf)) leaf.assign(where(keep, leaf, old));
  };
}
