import { arange, rand, type Tensor } from '../../tracer/index.ts';
import { checked, describe, formatType, fuse, isFloat } from '../../tracer/internal.ts';
import { checkOptions } from '../arguments.ts';
import { oneHot } from '../functional/labels.ts';
import { checkTensor, misfit } from '../misfit.ts';

export interface MixupOptions {
  /** The shares are drawn from Beta(alpha, alpha). 0.2 unless given. */
  readonly alpha?: number;
  /** Needed where the targets are class indices. */
  readonly classes?: number;
}

/** Blends each example and its target with the one before it, by a share of its own, in any mode. */
export function mixup(
  inputs: Tensor,
  targets: Tensor,
  options: MixupOptions = {},
): [inputs: Tensor, targets: Tensor] {
  checkOptions('mixup', options, ['alpha', 'classes']);
  for (const each of [inputs, targets]) checkTensor('mixup', each);
  const { alpha = 0.2, classes } = options;
  if (!(alpha > 0 && alpha < Infinity))
    throw new RangeError(`mixup: alpha must be a positive number, not ${describe(alpha)}.`);
  const [batch] = inputs.shape;
  if (inputs.rank === 0 || targets.shape[0] !== batch)
    throw misfit('mixup', targets, `it takes a target for each example of ${formatType(inputs)}`);
  if (isFloat(targets.dtype) !== (classes === undefined))
    throw misfit('mixup', targets, 'it takes floats, or class indices with { classes }');
  return fuse(() => {
    const shares = symmetricBeta(batch, alpha);
    const blend = (x: Tensor): Tensor => {
      const share = shares.reshape(x.shape.map((length, axis) => (axis === 0 ? length : 1)));
      const blended = x.mul(share).add(x.take(arange(batch, 'i32').sub(1)).mul(share.neg().add(1)));
      return isFloat(x.dtype) ? blended.cast(x.dtype) : blended;
    };
    if (classes === undefined) return [blend(inputs), blend(targets)];
    const labels = checked(
      targets,
      targets.ge(0).and(targets.lt(classes)),
      `mixup: a label is not from 0 to ${classes - 1}.`,
    );
    return [blend(inputs), blend(oneHot(labels, classes))];
  });
}

/** A function of Student's t with 2 alpha degrees of freedom, which the polar method draws with no rejection. */
function symmetricBeta(count: number, alpha: number): Tensor {
  const radius = rand([count])
    .pow(-1 / alpha)
    .sub(1)
    .maximum(0)
    .minimum(1e30)
    .sqrt();
  const t = radius.mul(
    rand([count])
      .mul(2 * Math.PI)
      .cos(),
  );
  return t.atan().sin().add(1).div(2);
}
