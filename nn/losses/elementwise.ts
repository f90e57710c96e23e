import { customVjp, onesLike, zerosLike, where, type Tensor } from '../../tracer/index.ts';
import { logSigmoid, relu, sigmoid } from '../functional/activations.ts';
import {
  aggregated,
  epsilonOf,
  matchedTarget,
  type LossOptions,
  type Target,
  weightsFor,
} from './loss.ts';

/** A loss between a prediction and a target of one shape. */
export type Loss<Extra = object> = (
  prediction: Tensor,
  target: Target,
  options?: LossOptions & Extra,
) => Tensor;

/** A loss with a term for each element. `defaults` holds its own options. */
function elementwise<Extra extends Record<string, number>>(
  name: string,
  defaults: Extra,
  term: (p: Tensor, y: Tensor, settings: Extra & { eps: number }) => Tensor,
): Loss<Partial<Extra>> {
  return (prediction, target, options = {}) =>
    aggregated(name, prediction, options, Object.keys(defaults), (p) => {
      const given = Object.entries(options).filter(([, value]) => value !== undefined);
      const settings = { ...defaults, ...Object.fromEntries(given), eps: epsilonOf(p.dtype) };
      return term(p, matchedTarget(name, p, target), settings);
    });
}

function complement(x: Tensor): Tensor {
  return x.neg().add(1);
}

/** `y log(x)`, which is 0 where `y` is, with finite gradients there. */
export function timesLog(y: Tensor, x: Tensor): Tensor {
  return y.mul(where(y.eq(0).and(x.eq(0)), 1, x).log());
}

/** `-(1 - p)^gamma log(p)`. Epsilon can take `p` just past 1, where the power has no value. */
export function focalTerm(p: Tensor, gamma: number): Tensor {
  if (gamma === 0) return p.log().neg();
  const isCertain = p.ge(1);
  const weight = where(isCertain, 0, where(isCertain, 1, complement(p)).pow(gamma));
  return weight.mul(p.log()).neg();
}

/** Mean squared error: `(p - y)²`. */
export const mse: Loss = elementwise('mse', {}, (p, y) => p.sub(y).square());

/** Mean absolute error: `|p - y|`. */
export const mae: Loss = elementwise('mae', {}, (p, y) => p.sub(y).abs());

/** Mean squared logarithmic error: `log²(p / y)`. */
export const msle: Loss = elementwise('msle', {}, (p, y, { eps }) =>
  p.add(eps).div(y.add(eps)).log().square(),
);

/** Half the squared error up to `delta` (1), and linear beyond it. */
export const huber = elementwise('huber', { delta: 1 }, (p, y, { delta }) => {
  const error = p.sub(y);
  const held = where(error.abs().lt(delta), error, error.sign().mul(delta));
  return held.mul(error.sub(held.mul(0.5)));
});

/** `p - y log(p)`, for a predicted rate `p` and a count `y`. */
export const poisson: Loss = elementwise('poisson', {}, (p, y) => p.sub(timesLog(y, p)));

/** `max(0, 1 - p y)`, for targets of -1 and 1. */
export const hinge: Loss = elementwise('hinge', {}, (p, y) => relu(complement(p.mul(y))));

/** The square of `hinge`. */
export const squaredHinge: Loss = elementwise('squaredHinge', {}, (p, y) =>
  relu(complement(p.mul(y))).square(),
);

/** `-y log(p) - (1 - y) log(1 - p)`. Prefer `logitBinaryCrossEntropy`, which is more accurate. */
export const binaryCrossEntropy: Loss = elementwise('binaryCrossEntropy', {}, (p, y, { eps }) =>
  y
    .mul(p.add(eps).log())
    .add(complement(y).mul(complement(p).add(eps).log()))
    .neg(),
);

/** `binaryCrossEntropy` of the sigmoid of the prediction. */
export const logitBinaryCrossEntropy: Loss<{
  /** Multiplies the loss of positive targets. It broadcasts to the logits, so a list has one for each label. */
  readonly posWeight?: Tensor | number | readonly number[];
}> = (logits, target, options = {}) =>
  aggregated('logitBinaryCrossEntropy', logits, options, ['posWeight'], (z) => {
    const y = matchedTarget('logitBinaryCrossEntropy', z, target);
    if (options.posWeight === undefined) return binaryTerm(z, y);
    const weight = weightsFor('logitBinaryCrossEntropy', z, options.posWeight).broadcastTo(z.shape);
    const [ifPositive, ifNegative] = [onesLike(z), zerosLike(z)].map((each) => binaryTerm(z, each));
    return y.mul(weight).mul(ifPositive).add(complement(y).mul(ifNegative));
  });

function binaryTerm(z: Tensor, y: Tensor): Tensor {
  return customVjp(
    (z: Tensor, y: Tensor) => complement(y).mul(z).sub(logSigmoid(z)),
    (g, [z, y]) => [g.mul(sigmoid(z).sub(y)), g.mul(z).neg()],
  )(z, y);
}

/** `binaryCrossEntropy` that weighs easy examples down, by the power `gamma` (2). */
export const binaryFocal = elementwise('binaryFocal', { gamma: 2 }, (p, y, { gamma, eps }) => {
  const q = p.add(eps);
  const right = y.mul(q).add(complement(y).mul(complement(q)));
  // A wrong prediction of exactly 1 leaves a negative probability.
  return focalTerm(where(right.le(0), eps, right), gamma);
});

/** `(1 - y) p² + y max(0, margin - p)²`, for a distance `p`. The margin is 1 unless given. */
export const siameseContrastive = elementwise(
  'siameseContrastive',
  { margin: 1 },
  (p, y, { margin }) =>
    complement(y)
      .mul(p.square())
      .add(y.mul(relu(p.neg().add(margin)).square())),
);
