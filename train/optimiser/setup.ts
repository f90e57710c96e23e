import { zeros } from '../../tracer/index.ts';
import { isNarrow } from '../../tracer/internal.ts';
import { asChain, isRule, type AnyRule, type Hypers } from '../rules/rule.ts';
import { adjustSettings } from './adjust.ts';
import { Group, workingType } from './group.ts';
import { madeBySetup, select, weightsOf, type Subtree } from './matching.ts';
import { Optimiser, type Slot } from './optimiser.ts';
import { ownState } from './rule-state.ts';
import { Settings } from './settings.ts';

/** A part of the model with a rule of its own, or with its own values for hyper-parameters. */
export type Override = readonly [subtree: Subtree, ruleOrHypers: AnyRule | Hypers];

/**
 * Makes the state that a rule needs to train a model. Where overrides overlap, the later wins.
 *
 * @example setup(adam(), model, [[model.layers[0], descent()], ['layers.1', { lr: 1e-4 }]])
 */
export function setup<State>(
  rule: AnyRule<State>,
  model: object,
  overrides: Iterable<Override> = [],
): Optimiser {
  if (isRule(model) && !isRule(rule)) {
    throw new TypeError('setup: the rule comes first. Write `setup(rule, model)`.');
  }
  const common = new Group(asChain('setup', rule as AnyRule));
  const weights = weightsOf(model);
  if (weights.length === 0) {
    throw new TypeError(
      'setup: the model has no weights. Call `setup(rule, model)` with a layer, ' +
        'or a tree of float tensors.',
    );
  }
  const infos = weights.map(({ tensor, paths }) => {
    return { paths, shape: tensor.shape, dtype: tensor.dtype, original: new WeakRef(tensor) };
  });
  const settings = new Settings(
    infos,
    infos.map(() => common),
  );
  for (const [subtree, override] of overrides) {
    if (isRule(override) || typeof override === 'function') {
      const group = new Group({ ...asChain('setup', override as AnyRule) });
      const chosen = new Set(select('setup', infos, subtree));
      settings.groups = settings.groups.map((old, index) => (chosen.has(index) ? group : old));
    } else {
      adjustSettings('setup', settings, override, subtree);
    }
  }
  for (const group of new Set(settings.groups)) group.inputs(settings);

  const slots = weights.map(({ tensor }, index): Slot => {
    const group = settings.groups[index];
    const working = tensor.cast(workingType(tensor.dtype));
    const values = group.values(settings);
    return {
      offset: zeros([], 'i32'),
      master: group.chain.masterCopy && isNarrow(tensor.dtype) ? working : null,
      states: group.stages.map((stage, i) => ownState(stage.init(working, values[i]))),
    };
  });
  const opt = new Optimiser(slots, settings);
  madeBySetup.add(opt);
  return opt;
}
