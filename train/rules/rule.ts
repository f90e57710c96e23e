import type { Tensor } from '../../tracer/index.ts';
import type { Hyper } from '../schedules/schedule.ts';

/** A rule's hyper-parameters by name. */
export type Hypers = Readonly<Record<string, Hyper | readonly Hyper[]>>;

/** Hyper-parameters as they stand at one step. */
export type HyperValues<H> = {
  readonly [Name in keyof H]: H[Name] extends readonly unknown[] ? readonly number[] : number;
};

/** The same nest, with a scalar tensor in place of each number. */
export type AsTensors<T> = T extends number ? Tensor : { readonly [K in keyof T]: AsTensors<T[K]> };

/** What `apply` is told: the rule's hyper-parameters, and `step`, which counts from 1. */
export type RuleContext<Inputs> = AsTensors<Inputs> & { readonly step: Tensor };

/**
 * How one weight learns. Each step is `weight ← weight − update`. Weights and gradients in f16
 * arrive widened to f32.
 */
export interface Rule<State = unknown, H extends Hypers = Hypers, Inputs = HyperValues<H>> {
  /** Shown in messages, and checked when a checkpoint is loaded. */
  readonly name?: string;
  /** What `adjust` and schedules may change. */
  readonly hyper?: H;
  /** Turns hyper-parameters into the numbers that `apply` needs, on the host and in f64. */
  derive?(hyper: HyperValues<H>): Inputs;
  /** One weight's first state: any tree of tensors, or nothing. */
  init(weight: Tensor, hyper: HyperValues<H>): State;
  /** Gives the next state and the update, and changes nothing. */
  apply(
    state: State,
    weight: Tensor,
    gradient: Tensor,
    context: RuleContext<Inputs>,
  ): readonly [state: State, update: Tensor];
}

/** The key of a built-in rule's `Powers`. A symbol, so that no field of a user's rule is taken for one. */
export const powers: unique symbol = Symbol('powers');

interface Powers {
  /** Sees every gradient before any `apply`, whose context gets the result as `survey`. */
  survey?(gradients: readonly Tensor[]): Tensor;
  /** Later rules run on every nth step only, which the context marks as `due`. */
  readonly every?: number;
}

/** A rule as the optimiser sees it. */
export interface Stage extends Rule<unknown, Hypers, unknown> {
  readonly [powers]?: Powers;
}

/** Rules that run in order, as `optimiserChain` and `mixedPrecision` give. */
export interface RuleChain {
  readonly rules: readonly Rule<unknown, Hypers, unknown>[];
  /** Whether f16 weights have a copy in f32. */
  readonly masterCopy: boolean;
}

/** Anything that `setup` takes as a rule. */
export type AnyRule<State = unknown> = Rule<State> | Rule<State, Hypers, unknown> | RuleChain;

export function isRule(value: unknown): value is AnyRule {
  const candidate = value as Partial<Rule & RuleChain> | null | undefined;
  const isSingle = typeof candidate?.init === 'function' && typeof candidate.apply === 'function';
  return isSingle || (Array.isArray(candidate?.rules) && candidate.rules.every(isRule));
}

export function asChain(caller: string, rule: AnyRule): RuleChain {
  if (isRule(rule)) return 'init' in rule ? { rules: [rule as Stage], masterCopy: false } : rule;
  const advice =
    typeof rule === 'function'
      ? `Call it first: ${(rule as () => unknown).name || 'adam'}({ lr }).`
      : 'A rule is adam({ lr }) or the like, or an object with init and apply.';
  throw new TypeError(`${caller}: this is not a rule. ${advice}`);
}

export function nameOfChain(chain: RuleChain): string {
  const names = chain.rules.map((rule) => rule.name ?? 'a custom rule').join(' → ');
  return chain.masterCopy ? `mixedPrecision(${names})` : names;
}

/** Runs rules in order: each one's update is the next one's gradient. */
export function optimiserChain(...rules: readonly AnyRule[]): RuleChain {
  const chains = rules.map((rule) => asChain('optimiserChain', rule));
  if (chains.length === 0) {
    throw new TypeError(
      'optimiserChain: give at least one rule: optimiserChain(clipNorm(), adam()).',
    );
  }
  return {
    rules: chains.flatMap((chain) => chain.rules),
    masterCopy: chains.some((chain) => chain.masterCopy),
  };
}

/** Runs a rule on an f32 copy of each f16 weight, so that small updates add up. */
export function mixedPrecision(rule: AnyRule): RuleChain {
  return { ...asChain('mixedPrecision', rule), masterCopy: true };
}
