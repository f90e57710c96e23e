import { rand, where, zerosLike, type Rng, type Tensor } from '../../tracer/index.ts';
import { fuse } from '../../tracer/internal.ts';
import { checkFraction, checkOptions } from '../arguments.ts';
import { axisOf, checkTensor } from '../misfit.ts';
import { seluAlpha, seluScale } from './activations.ts';

export interface DropoutOptions {
  /** The axes along which the choice varies: all unless given. `[0, 1]` drops whole channels. */
  readonly axes?: number | readonly number[];
  /** The source of the choices, in place of the global one. */
  readonly rng?: Rng;
}

export function checkDropout(name: string, p: number, options: DropoutOptions): void {
  checkFraction(name, 'p', p);
  checkOptions(name, options, ['axes', 'rng']);
}

function drawKept(name: string, x: Tensor, p: number, { axes, rng }: DropoutOptions): Tensor {
  const varying = axes === undefined ? undefined : [axes].flat().map((a) => axisOf(name, x, a));
  const shape = x.shape.map((length, axis) => (!varying || varying.includes(axis) ? length : 1));
  return (rng ? rng.rand(shape) : rand(shape)).ge(p);
}

/** Zeroes each element with probability `p`, and scales the rest to keep the mean. In any mode. */
export function dropout(x: Tensor, p: number, options: DropoutOptions = {}): Tensor {
  checkTensor('dropout', x);
  checkDropout('dropout', p, options);
  if (p === 0) return x.clone();
  if (p === 1) return zerosLike(x);
  return fuse(() => where(drawKept('dropout', x, p, options), x.mul(1 / (1 - p)), 0));
}

/** Drops elements to the floor of `selu`, and restores a mean of 0 and a variance of 1. */
export function alphaDropout(x: Tensor, p: number, options: DropoutOptions = {}): Tensor {
  checkTensor('alphaDropout', x);
  checkDropout('alphaDropout', p, options);
  if (p === 0) return x.clone();
  if (p === 1) return zerosLike(x);
  const floor = -seluAlpha * seluScale;
  const scale = 1 / Math.sqrt((1 - p) * (1 + p * floor ** 2));
  return fuse(() =>
    where(drawKept('alphaDropout', x, p, options), x, floor)
      .sub(p * floor)
      .mul(scale),
  );
}
