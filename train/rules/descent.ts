import { full, where, zerosLike } from '../../tracer/index.ts';
import type { Hyper } from '../schedules/schedule.ts';
import { average, decayOf } from './average.ts';
import { defineRule } from './define.ts';
import { withDefaults, type Pair, type RuleOptions } from './options.ts';
import type { Rule } from './rule.ts';

export type DescentOptions = { lr: Hyper };
export type MomentumOptions = { lr: Hyper; rho: Hyper };
export type LionOptions = { lr: Hyper; betas: Pair };
export type RpropOptions = {
  /** The first step size. */
  lr: Hyper;
  /** What a step size is multiplied by when its gradient changes sign, and when it does not. */
  etas: Pair;
  /** The least and the greatest step size. */
  stepSizes: Pair;
};

/** Plain gradient descent, with `lr` 0.1. */
export function descent(options?: RuleOptions<DescentOptions>): Rule {
  return defineRule({
    name: 'descent',
    hyper: withDefaults<DescentOptions>('descent', options, { lr: 0.1 }),
    init: () => null,
    apply: (state, _, g, { lr }) => [state, g.mul(lr)],
  });
}

/** Descent with momentum, with `lr` 0.01 and `rho` 0.9. */
export function momentum(options?: RuleOptions<MomentumOptions>): Rule {
  return defineRule({
    name: 'momentum',
    hyper: withDefaults<MomentumOptions>('momentum', options, { lr: 0.01, rho: 0.9 }),
    init: (weight) => zerosLike(weight),
    apply(velocity, _, g, { lr, rho }) {
      const next = velocity.mul(rho).add(g.mul(lr));
      return [next, next];
    },
  });
}

/** Descent with Nesterov's momentum, with `lr` 0.001 and `rho` 0.9. */
export function nesterov(options?: RuleOptions<MomentumOptions>): Rule {
  return defineRule({
    name: 'nesterov',
    hyper: withDefaults<MomentumOptions>('nesterov', options, { lr: 1e-3, rho: 0.9 }),
    init: (weight) => zerosLike(weight),
    apply(velocity, _, g, { lr, rho }) {
      const next = velocity.mul(rho).add(g.mul(lr));
      return [next, next.mul(rho).add(g.mul(lr))];
    },
  });
}

/** Steps by the gradient's sign, with a step size for each element that grows while it holds. */
export function rprop(options?: RuleOptions<RpropOptions>): Rule {
  const defaults: RpropOptions = { lr: 1e-3, etas: [0.5, 1.2], stepSizes: [1e-6, 50] };
  return defineRule({
    name: 'rprop',
    hyper: withDefaults('rprop', options, defaults),
    init: (weight, { lr }) => ({
      size: full(weight.shape, lr, weight.dtype),
      sign: zerosLike(weight),
    }),
    apply(state, _, g, { etas: [shrink, grow], stepSizes: [least, greatest] }) {
      // Signs are multiplied, as the product of two small gradients would underflow.
      const agreement = g.sign().mul(state.sign);
      const turned = agreement.lt(0);
      const grown = where(agreement.gt(0), state.size.mul(grow).minimum(greatest), state.size);
      const size = where(turned, state.size.mul(shrink).maximum(least), grown);
      const sign = where(turned, 0, g.sign());
      return [{ size, sign }, size.mul(sign)];
    },
  });
}

/** Steps by the sign of a momentum, with `lr` 0.001 and `betas` [0.9, 0.99]. */
export function lion(options?: RuleOptions<LionOptions>): Rule {
  return defineRule({
    name: 'lion',
    hyper: withDefaults<LionOptions>('lion', options, { lr: 1e-3, betas: [0.9, 0.99] }),
    derive: ({ lr, betas }) => ({ lr, betas: betas.map((beta) => decayOf('betas', beta)) }),
    init: (weight) => zerosLike(weight),
    apply: (mean, _, g, { lr, betas }) => [
      average(mean, g, betas[1]),
      average(mean, g, betas[0]).sign().mul(lr),
    ],
  });
}
