import { widen } from '../../../nn/functional/precision.ts';
import { logSoftmax } from '../../../nn/functional/softmax.ts';
import { onesLike, type Tensor, where } from '../../../tracer/index.ts';
import { checked } from '../../../tracer/internal.ts';
import type { Call, Operators } from '../call.ts';

function negativeLikelihood(node: Call, logs: Tensor): Tensor {
  const given = node.input(1);
  const ignored = node.numbers('ignore_index')?.[0];
  const counts = ignored === undefined ? onesLike(given).cast('bool') : given.ne(ignored);
  const isClass = given.ge(0).and(given.lt(logs.shape[1]));
  const labels = checked(
    given,
    isClass.or(counts.not()),
    "A label is not one of the ONNX model's classes.",
  );
  const picked = widen(logs).takeAlong(labels.unsqueeze(1), 1).squeeze(1);
  const weights = where(counts, node.optional(2)?.take(labels) ?? 1, 0).cast(picked.dtype);
  const losses = where(counts, picked.neg().mul(weights), 0);
  const reduction = node.choice('reduction', ['mean', 'sum', 'none']);
  return (
    reduction === 'none' ? losses : losses.sum().div(reduction === 'mean' ? weights.sum() : 1)
  ).cast(logs.dtype);
}

export const losses: Operators = {
  NegativeLogLikelihoodLoss: (node) => negativeLikelihood(node, node.x),
  SoftmaxCrossEntropyLoss: (node) => {
    const logs = logSoftmax(node.x, 1);
    return [negativeLikelihood(node, logs), logs];
  },
};
