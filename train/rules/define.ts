import type { Hypers, HyperValues, powers, Rule, Stage } from './rule.ts';

/** Checks a rule against its own state and inputs, then hides them, so that they are no promise. */
export function defineRule<State, H extends Hypers, Inputs = HyperValues<H>>(
  rule: Rule<State, H, Inputs> & Pick<Stage, typeof powers> & { readonly hyper: H },
): Rule {
  for (const [name, value] of Object.entries(rule.hyper)) {
    if ([value].flat().some((each) => typeof each === 'number' && each < 0)) {
      throw new RangeError(`${rule.name}: ${name} cannot be negative, but is ${String(value)}.`);
    }
  }
  return rule as unknown as Rule;
}
