import { distinct, leavesOf, splitFrom } from '../../nn/tree/roles.ts';
import { zeros, zerosLike } from '../../tracer/index.ts';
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
  const leaves = leavesOf(model);
  const pathOf = new Map(distinct(leaves).map(({ tensor, path }) => [tensor, path]));
  const infos = weights.map(({ tensor, paths }) => {
    const { shape, dtype } = tensor;
    const formerPath = pathOf.get(splitFrom.get(tensor)!);
    return { paths, shape, dtype, original: new WeakRef(tensor), formerPath };
  });
  const settings = new Settings(
    infos,
    infos.map(() => common),
    new Set(leaves.filter(({ role }) => role === 'state').map(({ path }) => path)),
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
    const dtype = workingType(tensor.dtype);
    // A cast that changes nothing would share the weight's storage, and the first step would copy it.
    const working = dtype === tensor.dtype ? tensor : tensor.cast(dtype);
    const values = group.values(settings);
    return {
      offset: zeros([], 'i32'),
      // Zeros take no memory, and the first step replaces a copy that does not match its weight.
      master: group.chain.masterCopy && isNarrow(tensor.dtype) ? zerosLike(working) : null,
      states: group.stages.map((stage, i) => ownState(stage.init(working, values[i]))),
    };
  });
  const opt = new Optimiser(slots, settings);
  madeBySetup.add(opt);
  return opt;
}
