import { ShapeError, Tensor, treeMap, where } from '../../tracer/index.ts';
import {
  checkOptions,
  describe,
  formatType,
  fuse,
  sameShape,
  watch,
} from '../../tracer/internal.ts';
import { powers, type RuleChain, type RuleContext, type Stage } from '../rules/rule.ts';
import { gradientsFor } from './gradients.ts';
import { workingType, type GivenHypers, type Group, type WorkingType } from './group.ts';
import { callerOf, checkOptimiser, checkSameModel, matchWeights } from './matching.ts';
import type { Optimiser, Slot } from './optimiser.ts';
import { ownState, stateWrites, type Write } from './rule-state.ts';

/** One weight on its way through a chain of rules. */
interface Passage {
  readonly weight: Tensor;
  readonly slot: Slot;
  /** The weight as rules see it. */
  readonly working: Tensor;
  /** What each rule's `apply` is told. */
  readonly inputs: readonly object[];
  /** The gradient, and then each rule's update. */
  flow: Tensor;
  step: Tensor;
  /** Set once a rule has made later ones rest: whether they run this time. */
  awake?: Tensor;
}

/**
 * Takes one step, changing the model's weights and the optimiser in place. Inside `trace` it
 * becomes part of the program. A weight that is frozen, or has no gradient, is left alone. `hyper`
 * gives scalars, such as `{ lr }`, to use in this step in place of the optimiser's own values.
 */
export function update(
  opt: Optimiser,
  model: object,
  grads: unknown,
  hyper: GivenHypers = {},
): void {
  const usage = 'update(opt, model, grads)';
  checkOptimiser(usage, opt);
  checkSameModel(usage, opt, model);
  takeStep(usage, opt, model, grads, hyper);
}

/** Like `update`, but returns a new optimiser and model, and leaves its arguments as they were. */
export function updated<Model extends object>(
  opt: Optimiser,
  model: Model,
  grads: unknown,
  hyper: GivenHypers = {},
): [Optimiser, Model] {
  const usage = 'updated(opt, model, grads)';
  checkOptimiser(usage, opt);
  const [nextOpt, nextModel] = treeMap((t) => t.clone(), [opt, model] as const);
  takeStep(usage, nextOpt, nextModel, grads, hyper);
  return [nextOpt, nextModel];
}

function takeStep(
  usage: string,
  opt: Optimiser,
  model: object,
  grads: unknown,
  hyper: GivenHypers,
): void {
  checkGiven(callerOf(usage), opt, hyper);
  fuse(() => {
    const weights = matchWeights(usage, opt, model);
    const gradients = gradientsFor(usage, weights, model, grads);
    const groups = watch(() => opt.settings.groups);
    const inputsOf = feeder(opt, hyper);
    const step = opt.count.add(1);

    const chains = new Map<RuleChain, Passage[]>();
    for (const [index, gradient] of gradients.entries()) {
      if (!gradient) continue;
      const [weight, slot, group] = [weights[index].tensor, opt.slots[index], groups[index]];
      const dtype = workingType(weight.dtype);
      if (!chains.has(group.chain)) chains.set(group.chain, []);
      chains.get(group.chain)!.push({
        weight,
        slot,
        working: workingCopy(weight, slot),
        inputs: inputsOf(group, dtype),
        flow: gradient.cast(dtype),
        step: step.add(slot.offset),
      });
    }
    const writes = [...chains].flatMap(([chain, passages]) => runChain(chain, passages));
    writes.push(...countWrites(opt, gradients));
    opt.settings.tick();

    // A new value may be another target, such as the weight kept as a rule's state.
    const values = writes.map(([, value]) => value.clone());
    writes.forEach(([target], index) => target.assign(values[index]));
  });
}

function checkGiven(caller: string, { settings }: Optimiser, hyper: GivenHypers): void {
  const hypers = [...new Set(settings.groups)].flatMap((group) => group.hypers);
  checkOptions(caller, hyper, [...new Set(hypers.flatMap(Object.keys))]);
  for (const [name, value] of Object.entries(hyper)) {
    if (value instanceof Tensor && value.size === 1) continue;
    throw new TypeError(
      `${caller}: ${name} must be a scalar tensor, not ${describe(value)}. For a number, use adjust.`,
    );
  }
}

/** Feeds each group's hyper-parameters once, however many weights read them. */
function feeder(
  { settings }: Optimiser,
  hyper: GivenHypers,
): (group: Group, dtype: WorkingType) => object[] {
  const fed = { f32: new Map<Group, object[]>(), f64: new Map<Group, object[]>() };
  return (group, dtype) => {
    if (!fed[dtype].has(group)) fed[dtype].set(group, group.feed(settings, dtype, hyper));
    return fed[dtype].get(group)!;
  };
}

function workingCopy(weight: Tensor, { master }: Slot): Tensor {
  const widened = weight.cast(workingType(weight.dtype));
  // A weight that was assigned since the last step no longer matches its copy, and wins.
  return master ? where(master.cast(weight.dtype).eq(weight), master, widened) : widened;
}

/** Runs each rule over all weights before the next, since a rule may survey them together. */
function runChain(chain: RuleChain, passages: readonly Passage[]): Write[] {
  const writes = chain.rules.flatMap((stage: Stage, position) => {
    const survey = stage[powers]?.survey?.(passages.map(({ flow }) => flow));
    return passages.flatMap((passage) => runStage(stage, position, passage, survey));
  });
  for (const { weight, slot, working, flow, awake } of passages) {
    const next = awake ? where(awake, working.sub(flow), working) : working.sub(flow);
    writes.push([weight, next.cast(weight.dtype)]);
    if (slot.master) writes.push([slot.master, next]);
  }
  return writes;
}

function runStage(stage: Stage, position: number, passage: Passage, survey?: Tensor): Write[] {
  const { working, slot, flow, step, awake } = passage;
  const name = stage.name ?? 'A custom rule';
  const every = stage[powers]?.every;
  const due = every === undefined ? undefined : step.mod(every).eq(0);
  const context = { ...passage.inputs[position], step: step.cast(working.dtype), survey, due };
  const state = slot.states[position];
  // A copy, so that a rule which changes its state in place gives the same steps as one that does not.
  const result = stage.apply(ownState(state), working, flow, context as RuleContext<unknown>);

  if (!Array.isArray(result) || !(result[1] instanceof Tensor)) {
    throw new TypeError(`${name}: apply(state, weight, gradient) must return [state, update].`);
  }
  if (!sameShape(result[1].shape, working.shape)) {
    throw new ShapeError(
      `${name}: the weight is ${formatType(working)}, but its update is ${formatType(result[1])}.`,
    );
  }
  passage.flow = result[1].cast(working.dtype);
  if (due) {
    passage.awake = awake ? awake.and(due) : due;
    passage.step = step.floorDiv(every!).maximum(1);
  }
  const writes = stateWrites(name, state, result[0]);
  return awake ? writes.map(([target, value]) => [target, where(awake, value, target)]) : writes;
}

/** Counts a step for each weight that took one, with as few writes as will do it. */
function countWrites(opt: Optimiser, gradients: readonly (Tensor | undefined)[]): Write[] {
  const moved = opt.slots.filter((_, index) => gradients[index]);
  const rested = opt.slots.filter((_, index) => !gradients[index]);
  if (moved.length <= rested.length) return moved.map(({ offset }) => [offset, offset.add(1)]);
  return [
    [opt.count, opt.count.add(1)],
    ...rested.map(({ offset }): Write => [offset, offset.sub(1)]),
  ];
}
