export {
  adaBelief,
  adam,
  adaMax,
  adamW,
  amsGrad,
  muon,
  nAdam,
  oAdam,
  rAdam,
} from './rules/adam.ts';
export type { AdamOptions, AdamWOptions, MuonOptions } from './rules/adam.ts';
export { adaDelta, adaGrad, rmsProp } from './rules/adaptive.ts';
export type { AdaDeltaOptions, AdaGradOptions, RmsPropOptions } from './rules/adaptive.ts';
export { descent, lion, momentum, nesterov, rprop } from './rules/descent.ts';
export type {
  DescentOptions,
  LionOptions,
  MomentumOptions,
  RpropOptions,
} from './rules/descent.ts';
export {
  accumGrad,
  clipGlobalNorm,
  clipGrad,
  clipNorm,
  signDecay,
  weightDecay,
} from './rules/modifiers.ts';
export type { ClipGradOptions, ClipNormOptions, DecayRuleOptions } from './rules/modifiers.ts';
export type { RuleOptions } from './rules/options.ts';
export { mixedPrecision, optimiserChain } from './rules/rule.ts';
export type { AnyRule, Hypers, Rule, RuleChain, RuleContext } from './rules/rule.ts';

export { adjust } from './optimiser/adjust.ts';
export type { Subtree } from './optimiser/matching.ts';
export type { Optimiser } from './optimiser/optimiser.ts';
export { setup, type Override } from './optimiser/setup.ts';
export { update, updated } from './optimiser/update.ts';
export { ema, type Ema, type EmaOptions } from './ema.ts';

export { interpolated, loop, sequence, shifted, warmup } from './schedules/combinators.ts';
export { cosAnneal, oneCycle, sinCycle, triangleCycle } from './schedules/cycles.ts';
export type { CycleOptions, OneCycleOptions, WaveOptions } from './schedules/cycles.ts';
export { expDecay, invDecay, polyDecay, stepDecay, type DecayOptions } from './schedules/decay.ts';
export { byEpoch, type Hyper, type IterableSchedule, type Schedule } from './schedules/schedule.ts';
export { stateful, type StatefulSchedule } from './schedules/stateful.ts';

export { mapData, splitData, type SplitOptions } from './data/derive.ts';
export { DataLoader, type LoaderOptions } from './data/loader.ts';
export { padBatch, type PadBatchOptions } from './data/padding.ts';
export type { BatchOf, Dataset, MappedData, Stream } from './data/sources.ts';

export type { Batches } from './loop/batches.ts';
export { evaluate } from './loop/evaluate.ts';
export type {
  BatchEvent,
  Callback,
  EpochEvent,
  EpochRecord,
  History,
  Hooks,
  StepEvent,
  StopReason,
  TrainEvent,
} from './loop/events.ts';
export type { Loss, LossResult } from './loop/loss.ts';
export { confusion, precisionRecall, type PrecisionRecall } from './loop/confusion.ts';
export { summed, type Measures } from './loop/metrics.ts';
export type { LoopOptions } from './loop/options.ts';
export { trainStep, type SharedStep, type StepOptions } from './loop/step.ts';
export { NonFiniteLossError } from './loop/epoch.ts';
export { train, type TrainOptions } from './loop/train.ts';

export { throttle } from './callbacks/throttle.ts';
export { earlyStopping, keepBest, reduceOnPlateau } from './callbacks/watchers.ts';
export type { MonitorOptions, PatienceOptions, PlateauOptions } from './callbacks/watchers.ts';

export type { Resumable } from './resumable.ts';
export { minimize, type MinimizeOptions, type Minimum } from './minimize/minimize.ts';
