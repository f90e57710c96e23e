import type { Tensor } from '../../tracer/index.ts';
import { checkOptions, flatten } from '../../tracer/internal.ts';
import type { EpochRecord, Hooks, TrainEvent } from '../loop/events.ts';
import { scaleRates } from '../optimiser/adjust.ts';
import { checkCount } from '../checks.ts';

/** What counts as getting better. */
export interface MonitorOptions {
  /**
   * `'loss'` (the default) or a metric's name, read from validation where there is any; or a
   * function of an epoch's record.
   */
  readonly monitor?: string | ((record: EpochRecord) => number);
  /** Whether lower or higher is better. Needed for anything but the loss. */
  readonly mode?: 'min' | 'max';
  /** An epoch must beat the best by more than this (0). */
  readonly minDelta?: number;
}

export interface PatienceOptions extends MonitorOptions {
  /** How many epochs in a row may pass without a new best (5). */
  readonly patience?: number;
}

export interface PlateauOptions extends PatienceOptions {
  /** What the rate is multiplied by (0.1). */
  readonly factor?: number;
  /** The rate is never lowered past this (0). */
  readonly minLr?: number;
}

const monitorOptions = ['monitor', 'mode', 'minDelta'];

/** Stops training after `patience` epochs without a new best. */
export function earlyStopping(options: PatienceOptions = {}): Hooks {
  checkOptions('earlyStopping', options, ['patience', ...monitorOptions]);
  const { patience = 5 } = options;
  checkCount('earlyStopping', 'patience', patience);
  const sinceBest = epochsSinceBest('earlyStopping', options);
  const check = ({ history, stop }: TrainEvent): void => {
    if (sinceBest(history) >= patience) stop();
  };
  // At the start too, since a resumed run may have stopped already.
  return { onStart: check, onEpoch: check };
}

/** Multiplies the rate, scheduled or not, by `factor` after every `patience` epochs without a new best. */
export function reduceOnPlateau(options: PlateauOptions = {}): Hooks {
  checkOptions('reduceOnPlateau', options, ['patience', 'factor', 'minLr', ...monitorOptions]);
  const { patience = 5, factor = 0.1, minLr = 0 } = options;
  checkCount('reduceOnPlateau', 'patience', patience);
  if (!(factor > 0 && factor < 1)) {
    throw new RangeError(`reduceOnPlateau: factor must lie between 0 and 1, but is ${factor}.`);
  }
  const sinceBest = epochsSinceBest('reduceOnPlateau', options);
  return {
    onEpoch({ history, opt }) {
      const waited = sinceBest(history);
      if (waited > 0 && waited % patience === 0) scaleRates(opt, factor, minLr);
    },
  };
}

/**
 * Puts the best epoch's weights and statistics back when training ends. After Ctrl-C or an abort
 * it leaves the latest, from which training can resume.
 */
export function keepBest(options: MonitorOptions = {}): Hooks {
  checkOptions('keepBest', options, monitorOptions);
  const sinceBest = epochsSinceBest('keepBest', options);
  const hooks: Hooks & { state: Tensor[] } = {
    state: [],
    onStart({ history }) {
      if (history.length === 0) hooks.state = [];
    },
    onEpoch({ history, model }) {
      if (sinceBest(history) > 0) return;
      for (const old of hooks.state) old.dispose();
      hooks.state = flatten(model).leaves.map((leaf) => leaf.clone());
    },
    onEnd({ model, stopped }) {
      if (stopped === 'interrupt' || stopped === 'signal') return;
      const { leaves } = flatten(model);
      hooks.state.forEach((best, index) => leaves[index].assign(best));
    },
  };
  return hooks;
}

/** Reads the history afresh each time, so that these callbacks have no counters to save. */
function epochsSinceBest(
  caller: string,
  options: MonitorOptions,
): (history: readonly EpochRecord[]) => number {
  const { monitor = 'loss', minDelta = 0, mode = monitor === 'loss' ? 'min' : undefined } = options;
  if (mode !== 'min' && mode !== 'max') {
    throw new TypeError(
      `${caller}: say whether lower or higher is better, with mode 'min' or 'max'.`,
    );
  }
  const read = typeof monitor === 'function' ? monitor : reader(caller, monitor);
  return (history) => {
    let best = Infinity;
    let waited = 0;
    for (const record of history) {
      const cost = mode === 'min' ? read(record) : -read(record);
      if (cost < best - minDelta) [best, waited] = [cost, 0];
      else waited++;
    }
    return waited;
  };
}

function reader(caller: string, name: string): (record: EpochRecord) => number {
  return (record) => {
    const { loss, metrics } = record.validation ?? record;
    const measures: Record<string, number> = { loss, ...metrics };
    if (Array.isArray(measures[name])) {
      throw new TypeError(
        `${caller}: "${name}" is not one number. Monitor a function of the record.`,
      );
    }
    if (Object.hasOwn(measures, name)) return measures[name];
    throw new RangeError(
      `${caller}: there is no "${name}" to monitor. The loss gives ${Object.keys(measures).join(', ')}.`,
    );
  };
}
