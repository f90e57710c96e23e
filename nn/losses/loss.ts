import { full, type DType, Tensor, tensor, where } from '../../tracer/index.ts';
import { formatType, fuse, sameShape } from '../../tracer/internal.ts';
import { checkChoice, checkOptions } from '../arguments.ts';
import { asFloats, widen } from '../functional/precision.ts';
import { checkTensor, misfit } from '../misfit.ts';

/** A tensor of the prediction's shape, or one number for all of it. */
export type Target = Tensor | number;

export interface LossOptions {
  /** How the losses become the result: `'mean'` unless given. */
  readonly agg?: 'mean' | 'sum' | 'none' | ((losses: Tensor) => Tensor);
  /** The axis of the classes, for a loss that has them: the last unless given. */
  readonly axis?: number;
}

/** Machine epsilon, which keeps logarithms finite. */
export function epsilonOf(dtype: DType): number {
  return dtype === 'f64' ? 2 ** -52 : 2 ** -23;
}

/** Losses whose mean is not over their number, but over `total`. */
export interface Weighted {
  readonly losses: Tensor;
  readonly total: Tensor;
}

/**
 * Aggregates `losses` of the prediction, which it gets as a float of at least 32 bits. `extra`
 * names the options that the loss has beside the usual ones.
 */
export function aggregated(
  name: string,
  prediction: Tensor,
  options: LossOptions,
  extra: readonly string[],
  losses: (prediction: Tensor) => Tensor | Weighted,
): Tensor {
  checkOptions(name, options, ['agg', 'axis', ...extra]);
  const { agg = 'mean' } = options;
  if (typeof agg !== 'function') checkChoice(name, 'agg', agg, ['mean', 'sum', 'none']);
  const result = fuse(() => {
    const found = losses(widen(asFloats(name, [prediction])[0]));
    const each = found instanceof Tensor ? found : found.losses;
    if (typeof agg === 'function' || agg === 'none') return each;
    if (found instanceof Tensor || agg === 'sum') return each[agg]();
    return each.sum().div(where(found.total.eq(0), 1, found.total));
  });
  return typeof agg === 'function' ? agg(result) : result;
}

/** Weights as an option gives them, in the prediction's dtype. */
export function weightsFor(
  name: string,
  prediction: Tensor,
  given: Tensor | number | readonly number[],
): Tensor {
  if (typeof given === 'number' || Array.isArray(given))
    return tensor(given, { dtype: prediction.dtype });
  checkTensor(name, given);
  return given.cast(prediction.dtype);
}

/** The target in the prediction's shape and dtype. Only a single number is broadcast. */
export function matchedTarget(name: string, prediction: Tensor, target: Target): Tensor {
  if (typeof target === 'number') return full(prediction.shape, target, prediction.dtype);
  checkTensor(name, target);
  if (target.rank === 0) return target.cast(prediction.dtype).broadcastTo(prediction.shape);
  if (sameShape(target.shape, prediction.shape)) return target.cast(prediction.dtype);
  throw mismatch(name, prediction, target);
}

export function mismatch(name: string, prediction: Tensor, target: Tensor, fix?: string): Error {
  const problem = `its target ${formatType(target)} must have the same shape, as a loss never broadcasts`;
  const reshape = `Give them one shape, as with \`target.reshape([${prediction.shape.join(', ')}])\`.`;
  const general = 'Check the batch, and the size of the last layer.';
  const sameSize = target.size === prediction.size;
  return misfit(name, prediction, problem, sameSize ? reshape : (fix ?? general));
}
