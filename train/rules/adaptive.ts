import { full, zerosLike } from '../../tracer/index.ts';
import type { Hyper } from '../schedules/schedule.ts';
import { average, decayOf } from './average.ts';
import { defineRule } from './define.ts';
import { withDefaults, type RuleOptions } from './options.ts';
import type { Rule } from './rule.ts';

export type RmsPropOptions = { lr: Hyper; rho: Hyper; eps: Hyper; centred: boolean };
export type AdaGradOptions = { lr: Hyper; eps: Hyper };
export type AdaDeltaOptions = { rho: Hyper; eps: Hyper };

/** Divides by the gradient's running root mean square, or if `centred` by its deviation. */
export function rmsProp(options?: RuleOptions<RmsPropOptions>): Rule {
  const defaults: RmsPropOptions = { lr: 1e-3, rho: 0.9, eps: 1e-8, centred: false };
  const { centred, ...hyper } = withDefaults('rmsProp', options, defaults);
  return defineRule({
    name: centred ? 'centred rmsProp' : 'rmsProp',
    hyper,
    derive: ({ lr, rho, eps }) => ({ lr, eps, rho: decayOf('rho', rho) }),
    init: (weight) => ({ square: zerosLike(weight), mean: centred ? zerosLike(weight) : null }),
    apply(state, _, g, { lr, rho, eps }) {
      const square = average(state.square, g.square(), rho);
      const mean = state.mean && average(state.mean, g, rho);
      // Under a steady gradient, rounding can take the difference below zero.
      const variance = mean ? square.sub(mean.square()).maximum(0) : square;
      return [{ square, mean }, g.mul(lr).div(variance.sqrt().add(eps))];
    },
  });
}

/** Divides by the root of the sum of all squared gradients so far, with `lr` 0.1. */
export function adaGrad(options?: RuleOptions<AdaGradOptions>): Rule {
  return defineRule({
    name: 'adaGrad',
    hyper: withDefaults<AdaGradOptions>('adaGrad', options, { lr: 0.1, eps: 1e-8 }),
    init: (weight, { eps }) => full(weight.shape, eps, weight.dtype),
    apply(total, _, g, { lr, eps }) {
      const next = total.add(g.square());
      return [next, g.mul(lr).div(next.sqrt().add(eps))];
    },
  });
}

/** Scales by the ratio of recent updates to recent gradients. It has no rate. */
export function adaDelta(options?: RuleOptions<AdaDeltaOptions>): Rule {
  return defineRule({
    name: 'adaDelta',
    hyper: withDefaults<AdaDeltaOptions>('adaDelta', options, { rho: 0.9, eps: 1e-8 }),
    derive: ({ rho, eps }) => ({ eps, rho: decayOf('rho', rho) }),
    init: (weight) => ({ gradients: zerosLike(weight), updates: zerosLike(weight) }),
    apply(state, _, g, { rho, eps }) {
      const gradients = average(state.gradients, g.square(), rho);
      const update = g.mul(state.updates.add(eps).sqrt()).div(gradients.add(eps).sqrt());
      return [{ gradients, updates: average(state.updates, update.square(), rho) }, update];
    },
  });
}
