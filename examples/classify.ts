import type { Tensor } from 'tracefuse';
import { logitCrossEntropy, type Layer } from 'tracefuse/nn';

/** The classifiers' loss. A metric is averaged over examples, so right-or-wrong gives accuracy. */
export function loss(model: Layer, images: Tensor, labels: Tensor): [Tensor, { accuracy: Tensor }] {
  const logits = model.forward(images);
  return [logitCrossEntropy(logits, labels), { accuracy: logits.argMax(-1).eq(labels) }];
}

export function percent(fraction: number): string {
  return `${(100 * fraction).toFixed(2)}%`;
}
