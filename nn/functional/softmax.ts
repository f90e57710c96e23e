import { customVjp, onesLike, stopGradient, where, type Tensor } from '../../tracer/index.ts';
import { axisOf } from '../misfit.ts';
import { widenedComposite } from './precision.ts';

const keepDims = { keepDims: true };

/** The shift that keeps exponentials finite. It cancels, so it needs no gradient. */
function peakOf(x: Tensor, axis: number): Tensor {
  return stopGradient(x).max(axis, keepDims);
}

/** One division for each row, where `div` would make one for each element. */
function share(weights: Tensor, total: Tensor): Tensor {
  return weights.mul(onesLike(total).div(total));
}

function withSoftmaxGradient(x: Tensor, axis: number, forward: (x: Tensor) => Tensor): Tensor {
  return customVjp(forward, (g, _, y) => [y.mul(g.sub(g.mul(y).sum(axis, keepDims)))])(x);
}

/** Exponentials that sum to 1 along `axis`. */
export function softmax(x: Tensor, axis = -1): Tensor {
  const along = axisOf('softmax', x, axis);
  return widenedComposite('softmax', { axis: along }, [x], (x) =>
    withSoftmaxGradient(x, along, (logits) => {
      const weights = logits.sub(peakOf(logits, along)).exp();
      return share(weights, weights.sum(along, keepDims));
    }),
  );
}

/** A softmax of the last axis that gives zeros, not NaN, where a whole row is `-Infinity`. */
export function maskedSoftmax(x: Tensor): Tensor {
  return withSoftmaxGradient(x, -1, (logits) => {
    const peak = peakOf(logits, -1);
    const empty = peak.eq(-Infinity);
    const weights = logits.sub(where(empty, 0, peak)).exp();
    return share(weights, where(empty, 1, weights.sum(-1, keepDims)));
  });
}

/** `logSoftmax` is `x - peak - logTotal`. Both have length 1 along `axis`. */
export function logSoftmaxTerms(x: Tensor, axis: number): { peak: Tensor; logTotal: Tensor } {
  const peak = peakOf(x, axis);
  return { peak, logTotal: x.sub(peak).exp().sum(axis, keepDims).log() };
}

/** The logarithm of `softmax`, accurate also where that underflows. */
export function logSoftmax(x: Tensor, axis = -1): Tensor {
  const along = axisOf('logSoftmax', x, axis);
  const body = customVjp(
    (logits: Tensor) => {
      const { peak, logTotal } = logSoftmaxTerms(logits, along);
      return logits.sub(peak).sub(logTotal);
    },
    (g, _, y) => [g.sub(y.exp().mul(g.sum(along, keepDims)))],
  );
  return widenedComposite('logSoftmax', { axis: along }, [x], body);
}
