import type { Ema } from '../ema.ts';
import type { Optimiser } from '../optimiser/optimiser.ts';
import type { Resumable } from '../resumable.ts';
import type { Measures } from './metrics.ts';

/** One epoch of training. `loss` and `metrics` are means over its examples. */
export interface EpochRecord<Sums = unknown> extends Measures<Sums> {
  /** Counted from 1. */
  readonly epoch: number;
  /** Steps taken by the end of it. */
  readonly step: number;
  readonly seconds: number;
  readonly validation?: Measures<Sums>;
  /** Set when training stopped within this epoch. */
  readonly partial?: true;
}

/** Why training ended early: a callback, the `signal` option, or Ctrl-C. */
export type StopReason = 'callback' | 'signal' | 'interrupt';

/** A record for each epoch. */
export interface History<Sums = unknown> extends ReadonlyArray<EpochRecord<Sums>> {
  /** Absent when every epoch ran. */
  readonly stopped?: StopReason;
}

/** What every callback is told. */
export interface TrainEvent<Model = object> {
  readonly model: Model;
  readonly opt: Optimiser;
  readonly ema?: Ema;
  /** The epoch under way or just ended, counted from 1. */
  readonly epoch: number;
  readonly epochs: number;
  /** Steps taken so far, in all epochs. */
  readonly step: number;
  /** Batches used so far in this epoch. */
  readonly position: number;
  /** Batches in an epoch, where that is known. */
  readonly length?: number;
  readonly history: readonly EpochRecord[];
  /** This process's number in the `world`, and 0 without one. */
  readonly rank: number;
  readonly stopped?: StopReason;
  /** The loop's own place, loader, history and callbacks, for a checkpoint. */
  readonly run: Resumable;
  /** Ends training once the step under way is done. */
  readonly stop: () => void;
}

export interface BatchEvent<Model = object> extends TrainEvent<Model> {
  readonly batch: unknown;
  /** Passes over this batch without a step. */
  readonly skip: () => void;
}

/** The loss and metrics are those of one batch. */
export interface StepEvent<Model = object> extends TrainEvent<Model>, Measures {}

export interface EpochEvent<Model = object> extends TrainEvent<Model>, EpochRecord {}

/** Training waits for a promise that a hook returns. */
type Hook<Event> = (event: Event) => unknown;

export interface Hooks<Model = object> {
  onStart?: Hook<TrainEvent<Model>>;
  /** Before each step. */
  onBatch?: Hook<BatchEvent<Model>>;
  onStep?: Hook<StepEvent<Model>>;
  /**
   * Whether `onStep` must see the model as that step left it, as it does unless this is given. Where
   * no callback must, a GPU is given later steps without waiting.
   */
  readonly needsWeights?: (step: number) => boolean;
  /** After validation. */
  onEpoch?: Hook<EpochEvent<Model>>;
  /** After the last epoch or a stop, but not after an error. */
  onEnd?: Hook<TrainEvent<Model>>;
  /** Plain values and tensors that are saved with the run, and put back when it resumes. */
  state?: unknown;
  /** For callbacks that save and restore: runs first at the start and the end, and otherwise last. */
  readonly persists?: boolean;
}

/** Hooks, or a function to call after each step. */
export type Callback<Model = object> = Hooks<Model> | Hook<StepEvent<Model>>;
