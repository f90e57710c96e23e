import { full, where, zerosLike, type Tensor } from '../../tracer/index.ts';
import type { Hyper } from '../schedules/schedule.ts';
import { average, decayOf, unbiased, type Decay } from './average.ts';
import { orthogonalised } from './orthogonalise.ts';
import { defineRule } from './define.ts';
import { withDefaults, type Pair, type RuleOptions } from './options.ts';
import { rectification } from './rectification.ts';
import type { HyperValues, Rule, RuleContext } from './rule.ts';

export type AdamOptions = { lr: Hyper; betas: Pair; eps: Hyper };
export type AdamWOptions = AdamOptions & { decay: Hyper };

interface Inputs {
  readonly lr: number;
  readonly eps: number;
  readonly beta1: Decay;
  readonly beta2: Decay;
}

interface Moments {
  readonly m: Tensor;
  readonly v: Tensor;
}

const defaults: AdamOptions = { lr: 1e-3, betas: [0.9, 0.999], eps: 1e-8 };

/** Adam, with `lr` 0.001, `betas` [0.9, 0.999] and `eps` 1e-8. */
export function adam(options?: RuleOptions<AdamOptions>): Rule {
  return defineRule({
    name: 'adam',
    hyper: withDefaults('adam', options, defaults),
    derive,
    init: zeroMoments,
    apply(state, _, g, context) {
      const moments = advance(state, g, context);
      return [moments, direction(moments, context).mul(context.lr)];
    },
  });
}

/** Adam with decoupled weight decay, which is `lr · decay · weight`. `decay` is 0 unless given. */
export function adamW(options?: RuleOptions<AdamWOptions>): Rule {
  return defineRule({
    name: 'adamW',
    hyper: withDefaults<AdamWOptions>('adamW', options, { ...defaults, decay: 0 }),
    derive: (hyper) => ({ ...derive(hyper), decay: hyper.decay }),
    init: zeroMoments,
    apply(state, weight, g, context) {
      const moments = advance(state, g, context);
      return [moments, direction(moments, context).add(weight.mul(context.decay)).mul(context.lr)];
    },
  });
}

export type MuonOptions = AdamWOptions & { rho: Hyper };

/**
 * Nesterov's momentum, made orthogonal, with `lr` 0.001, `rho` 0.95 and `decay` 0.1. A filter counts as
 * a matrix with a row for each output. Vectors follow `adamW`, with `betas` and `eps`.
 */
export function muon(options?: RuleOptions<MuonOptions>): Rule {
  return defineRule({
    name: 'muon',
    hyper: withDefaults<MuonOptions>('muon', options, { ...defaults, rho: 0.95, decay: 0.1 }),
    derive: (hyper) => ({ ...derive(hyper), decay: hyper.decay, rho: decayOf('rho', hyper.rho) }),
    init: (weight): Moments | Tensor => (weight.rank < 2 ? zeroMoments(weight) : zerosLike(weight)),
    apply(state, weight, g, context) {
      const decayed = (step: Tensor): Tensor => step.add(weight.mul(context.decay)).mul(context.lr);
      if ('m' in state) {
        const moments = advance(state, g, context);
        return [moments, decayed(direction(moments, context))];
      }
      const mean = average(state, g, context.rho);
      return [mean, decayed(orthogonalised(average(mean, g, context.rho)))];
    },
  });
}

/** Adam with a decaying maximum in place of the root mean square. */
export function adaMax(options?: RuleOptions<AdamOptions>): Rule {
  return defineRule({
    name: 'adaMax',
    hyper: withDefaults('adaMax', options, defaults),
    derive,
    init: (weight) => ({ m: zerosLike(weight), peak: zerosLike(weight) }),
    apply(state, _, g, { lr, eps, beta1, beta2, step }) {
      const m = average(state.m, g, beta1);
      const peak = state.peak.mul(beta2.keep).maximum(g.abs());
      return [{ m, peak }, unbiased(m, beta1, step).mul(lr).div(peak.add(eps))];
    },
  });
}

/** Adam over the greatest second moment so far, without bias correction. */
export function amsGrad(options?: RuleOptions<AdamOptions>): Rule {
  return defineRule({
    name: 'amsGrad',
    hyper: withDefaults('amsGrad', options, defaults),
    derive,
    init(weight, { eps }) {
      const start = full(weight.shape, eps, weight.dtype);
      return { m: start, v: start, peak: start };
    },
    apply(state, _, g, context) {
      const { m, v } = advance(state, g, context);
      const peak = state.peak.maximum(v);
      return [{ m, v, peak }, m.mul(context.lr).div(peak.sqrt().add(context.eps))];
    },
  });
}

/** Adam with Nesterov's momentum. */
export function nAdam(options?: RuleOptions<AdamOptions>): Rule {
  return defineRule({
    name: 'nAdam',
    hyper: withDefaults('nAdam', options, defaults),
    derive,
    init: zeroMoments,
    apply(state, _, g, context) {
      const { lr, eps, beta1, beta2, step } = context;
      const { m, v } = advance(state, g, context);
      const ahead = average(unbiased(m, beta1, step.add(1)), unbiased(g, beta1, step), beta1);
      const scale = unbiased(v, beta2, step).mul(beta2.keep).sqrt().add(eps);
      return [{ m, v }, ahead.mul(lr).div(scale)];
    },
  });
}

/** Rectified Adam: plain momentum until the second moment can be trusted. */
export function rAdam(options?: RuleOptions<AdamOptions>): Rule {
  return defineRule({
    name: 'rAdam',
    hyper: withDefaults('rAdam', options, defaults),
    derive,
    init: zeroMoments,
    apply(state, _, g, context) {
      const { lr, beta1, beta2, step } = context;
      const moments = advance(state, g, context);
      const factor = rectification(beta2, step);
      const rectified = direction(moments, context).mul(factor);
      return [moments, where(factor.gt(0), rectified, unbiased(moments.m, beta1, step)).mul(lr)];
    },
  });
}

/** Optimistic Adam, for adversarial training, with `betas` [0.5, 0.9]. */
export function oAdam(options?: RuleOptions<AdamOptions>): Rule {
  return defineRule({
    name: 'oAdam',
    hyper: withDefaults<AdamOptions>('oAdam', options, { ...defaults, betas: [0.5, 0.9] }),
    derive,
    init: (weight) => ({ ...zeroMoments(weight), last: zerosLike(weight) }),
    apply(state, _, g, context) {
      const moments = advance(state, g, context);
      const last = direction(moments, context).mul(context.lr);
      return [{ ...moments, last }, last.mul(2).sub(state.last)];
    },
  });
}

/** Adam scaled by how far gradients stray from their mean, with `eps` 1e-16. */
export function adaBelief(options?: RuleOptions<AdamOptions>): Rule {
  return defineRule({
    name: 'adaBelief',
    hyper: withDefaults<AdamOptions>('adaBelief', options, { ...defaults, eps: 1e-16 }),
    derive,
    init: zeroMoments,
    apply(state, _, g, context) {
      const m = average(state.m, g, context.beta1);
      const v = average(state.v, g.sub(m).square(), context.beta2).add(context.eps);
      return [{ m, v }, direction({ m, v }, context).mul(context.lr)];
    },
  });
}

function derive({ lr, betas, eps }: HyperValues<AdamOptions>): Inputs {
  return { lr, eps, beta1: decayOf('betas', betas[0]), beta2: decayOf('betas', betas[1]) };
}

function zeroMoments(weight: Tensor): Moments {
  return { m: zerosLike(weight), v: zerosLike(weight) };
}

function advance({ m, v }: Moments, g: Tensor, { beta1, beta2 }: RuleContext<Inputs>): Moments {
  return { m: average(m, g, beta1), v: average(v, g.square(), beta2) };
}

/** m̂ / (√v̂ + ε). */
function direction({ m, v }: Moments, { eps, beta1, beta2, step }: RuleContext<Inputs>): Tensor {
  return unbiased(m, beta1, step).div(unbiased(v, beta2, step).sqrt().add(eps));
}
