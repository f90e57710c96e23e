import { where, zerosLike, type Tensor } from '../../tracer/index.ts';
import { checkCount } from '../checks.ts';
import type { Hyper } from '../schedules/schedule.ts';
import { defineRule } from './define.ts';
import { withDefaults, type RuleOptions } from './options.ts';
import { powers, type Hypers, type Rule } from './rule.ts';

export type DecayRuleOptions = { decay: Hyper };
export type ClipGradOptions = { delta: Hyper };
export type ClipNormOptions = {
  /** The greatest norm that passes unchanged. */
  omega: Hyper;
  /** Which norm: 1 or more, or `Infinity`. */
  p: number;
};

/** Adds `decay · weight` to the gradient: an L2 penalty. `decay` is 5e-4 unless given. */
export function weightDecay(options?: RuleOptions<DecayRuleOptions>): Rule {
  return defineRule({
    name: 'weightDecay',
    hyper: withDefaults<DecayRuleOptions>('weightDecay', options, { decay: 5e-4 }),
    init: () => null,
    apply: (state, weight, g, { decay }) => [state, g.add(weight.mul(decay))],
  });
}

/** Adds `decay · sign(weight)` to the gradient: an L1 penalty. `decay` is 1e-3 unless given. */
export function signDecay(options?: RuleOptions<DecayRuleOptions>): Rule {
  return defineRule({
    name: 'signDecay',
    hyper: withDefaults<DecayRuleOptions>('signDecay', options, { decay: 1e-3 }),
    init: () => null,
    apply: (state, weight, g, { decay }) => [state, g.add(weight.sign().mul(decay))],
  });
}

/** Clamps each element of the gradient to ±`delta` (10). */
export function clipGrad(options?: RuleOptions<ClipGradOptions>): Rule {
  return defineRule({
    name: 'clipGrad',
    hyper: withDefaults<ClipGradOptions>('clipGrad', options, { delta: 10 }),
    init: () => null,
    apply: (state, _, g, { delta }) => [state, g.clip(delta.neg(), delta)],
  });
}

/** Scales each weight's gradient down to a norm of at most `omega` (10). */
export function clipNorm(options?: RuleOptions<ClipNormOptions>): Rule {
  const { p, ...hyper } = normOptions('clipNorm', options);
  return defineRule({
    name: 'clipNorm',
    hyper,
    init: () => null,
    apply: (state, _, g, { omega }) => [state, shrink(g, normOf([g], p), omega)],
  });
}

/** Scales all gradients alike, so that together they have a norm of at most `omega` (10). */
export function clipGlobalNorm(options?: RuleOptions<ClipNormOptions>): Rule {
  const { p, ...hyper } = normOptions('clipGlobalNorm', options);
  return defineRule<null, typeof hyper, { omega: number; survey: number }>({
    name: 'clipGlobalNorm',
    hyper,
    init: () => null,
    [powers]: { survey: (gradients) => normOf(gradients, p) },
    apply: (state, _, g, { omega, survey }) => [state, shrink(g, survey.cast(g.dtype), omega)],
  });
}

/** Passes on the mean of `n` gradients at every nth step. Later rules rest in between. */
export function accumGrad(options: number | { readonly n: number }): Rule {
  const n = typeof options === 'object' ? options.n : options;
  checkCount('accumGrad', 'n', n);
  return defineRule<Tensor, Hypers, { due: number }>({
    name: `accumGrad(${n})`,
    hyper: {},
    [powers]: { every: n },
    init: (weight) => zerosLike(weight),
    apply(state, _, g, { due }) {
      const total = state.add(g);
      return [where(due, 0, total), total.div(n)];
    },
  });
}

function normOptions(rule: string, options?: RuleOptions<ClipNormOptions>): ClipNormOptions {
  const filled = withDefaults<ClipNormOptions>(rule, options, { omega: 10, p: 2 });
  if (!(filled.p >= 1)) throw new RangeError(`${rule}: p must be a number of at least 1.`);
  return filled;
}

function shrink(gradient: Tensor, norm: Tensor, greatest: Tensor): Tensor {
  return gradient.mul(where(norm.gt(greatest), greatest.div(norm), 1));
}

/** Divides by the largest element first: an exploding gradient overflows when squared. */
function normOf(gradients: readonly Tensor[], p: number): Tensor {
  const largest = gradients.map((g) => g.abs().max()).reduce((a, b) => a.maximum(b));
  if (p === Infinity) return largest;
  const scale = where(largest.gt(0), largest, 1);
  const total = gradients
    .map((g) => (p === 2 ? g.div(scale).square() : g.div(scale).abs().pow(p)).sum())
    .reduce((a, b) => a.add(b));
  return (p === 2 ? total.sqrt() : total.pow(1 / p)).mul(scale);
}
