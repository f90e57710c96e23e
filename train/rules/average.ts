import { onesLike, type Tensor } from '../../tracer/index.ts';
import type { AsTensors } from './rule.ts';

/** A decay rate β with 1 − β and ln β, which lose most of their digits if found in f32. */
export interface Decay {
  readonly keep: number;
  readonly take: number;
  readonly log: number;
}

/** Stands in for ln 0, since GPU drivers may assume finite values. */
const logOfZero = -1000;

export function decayOf(name: string, beta: number): Decay {
  if (!(beta >= 0 && beta < 1)) {
    throw new RangeError(`${name} must be at least 0 and below 1, but is ${beta}.`);
  }
  return { keep: beta, take: 1 - beta, log: Math.max(Math.log(beta), logOfZero) };
}

/** β · mean + (1 − β) · value. */
export function average(mean: Tensor, value: Tensor, beta: AsTensors<Decay>): Tensor {
  return mean.mul(beta.keep).add(value.mul(beta.take));
}

/** 1 − βᵗ, the weight that an average started at 0 has gathered after t steps. */
function gathered(beta: AsTensors<Decay>, t: Tensor): Tensor {
  return t.mul(beta.log).expm1().neg();
}

/** mean / (1 − βᵗ), with the division done once and not for each element. */
export function unbiased(mean: Tensor, beta: AsTensors<Decay>, t: Tensor): Tensor {
  const weight = gathered(beta, t);
  return mean.mul(onesLike(weight).div(weight));
}
