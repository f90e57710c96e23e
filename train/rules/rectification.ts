import { onesLike, where, type Tensor } from '../../tracer/index.ts';
import type { Decay } from './average.ts';
import type { AsTensors } from './rule.ts';

/**
 * rAdam's factor √[(ρ − 4)(ρ − 2)R / ((R − 4)(R − 2)ρ)] where ρ > 4, and 0 elsewhere.
 *
 * As published, ρ = R − 2tβᵗ/(1 − βᵗ) is at first a difference of two numbers near 2000, which f32
 * cannot place on the right side of 4. With a = −ln β / 2 and L(x) = coth x − 1/x, the same ρ is
 * t + L(a) − t·L(at), in which nothing large cancels while at is small.
 */
export function rectification(beta: AsTensors<Decay>, t: Tensor): Tensor {
  const limit = beta.keep.add(1).div(beta.take);
  const a = beta.log.mul(-0.5);
  const at = a.mul(t);
  const early = t.sub(4).add(langevin(a).sub(t.mul(langevin(at))));
  const power = t.mul(beta.log).exp();
  const late = limit.sub(4).add(t.mul(2).mul(power).div(power.sub(1)));
  const excess = where(at.lt(1), early, late);

  const above = excess.mul(excess.add(2)).mul(limit);
  const below = limit.sub(4).mul(limit.sub(2)).mul(excess.add(4));
  return where(excess.gt(0), above.div(below), 0).sqrt();
}

/** coth x − 1/x by its continued fraction, exact to f64 for x below 1. */
function langevin(x: Tensor): Tensor {
  let denominator = onesLike(x).mul(19);
  for (let odd = 17; odd >= 3; odd -= 2) denominator = x.square().div(denominator).add(odd);
  return x.div(denominator);
}
