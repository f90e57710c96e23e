import { DataLoader, type LoaderState } from '../data/loader.ts';
import type { World } from '../distributed/world.ts';
import type { Ema } from '../ema.ts';
import type { Optimiser } from '../optimiser/optimiser.ts';
import type { Resumable } from '../resumable.ts';
import { checkCount } from '../checks.ts';
import { countBatches, type Batches } from './batches.ts';
import type { Callback, EpochRecord, History, Hooks, StopReason, TrainEvent } from './events.ts';
import { Feed, type FeedState } from './feed.ts';
import type { Measures } from './metrics.ts';
import { emptyTally, meansOf, type Tally } from './tally.ts';

type HookName = 'onStart' | 'onBatch' | 'onStep' | 'onEpoch' | 'onEnd';
const hookNames: readonly HookName[] = ['onStart', 'onBatch', 'onStep', 'onEpoch', 'onEnd'];

const stopReasons = [undefined, 'callback', 'signal', 'interrupt'] as const;

interface RunState {
  readonly step: number;
  readonly feed: FeedState;
  readonly seconds: number;
  readonly tally: Tally;
  readonly history: readonly EpochRecord[];
  readonly validation: LoaderState | null;
  readonly callbacks: readonly unknown[];
}

export interface RunSetting<Model> {
  readonly model: Model;
  readonly opt: Optimiser;
  readonly ema?: Ema;
  readonly epochs: number;
  readonly data: Batches;
  readonly validation?: Batches;
  readonly callbacks: readonly Callback<Model>[];
  readonly world?: World;
}

/** Where one call of `train` has got to, and who is told of it. */
export class Run<Model> implements Resumable<RunState> {
  step = 0;
  readonly feed: Feed;
  tally = emptyTally();
  history: EpochRecord[] = [];
  stopped?: StopReason;
  #epochBegan = performance.now();
  readonly #setting: RunSetting<Model>;
  readonly #callbacks: readonly Hooks<Model>[];

  constructor(setting: RunSetting<Model>) {
    this.#setting = setting;
    this.feed = new Feed(setting.data, setting.world);
    this.#callbacks = setting.callbacks.map(asHooks);
  }

  get opt(): Optimiser {
    return this.#setting.opt;
  }

  stop(reason: StopReason): void {
    this.stopped ??= reason;
  }

  async notify(name: HookName, details: object = {}): Promise<void> {
    const listeners = this.#callbacks.filter((callback) => callback[name]);
    const order = name === 'onStart' || name === 'onEnd' ? -1 : 1;
    listeners.sort((a, b) => order * (Number(a.persists ?? false) - Number(b.persists ?? false)));
    for (const callback of listeners)
      await callback[name]!({ ...this.#event(), ...details } as never);
  }

  /** Whether a callback must be called before the next step starts. */
  needsWeightsAt(step: number): boolean {
    return this.#callbacks.some(
      (each) => each.onBatch || (each.onStep && (each.needsWeights?.(step) ?? true)),
    );
  }

  /** Whether to stop. All ranks do if any was told to. */
  async mustStop(): Promise<boolean> {
    const own = stopReasons.indexOf(this.stopped);
    const agreed = (await this.#setting.world?.allReduce(own, { op: 'max' })) ?? own;
    this.stopped ??= stopReasons[agreed];
    return agreed > 0;
  }

  /** Makes sure that all ranks set out from the same state, whatever each has loaded. */
  async align(): Promise<void> {
    const { world, model, opt, ema } = this.#setting;
    await this.feed.align();
    if (!world) return;
    const [greatest, negatedLeast] = await world.allReduce([this.step, -this.step], { op: 'max' });
    if (greatest !== -negatedLeast) {
      throw new Error(
        `train: ranks resumed at steps ${0 - negatedLeast} and ${greatest}. ` +
          'Put the checkpoint where every rank can read it.',
      );
    }
    await world.synchronize([model, opt, ema]);
  }

  /** Files the epoch under way in the history, and begins the next. */
  closeEpoch(validation?: Measures): EpochRecord {
    const record = { ...this.#record(), ...(validation && { validation }) };
    this.history.push(record);
    this.feed.position = 0;
    this.tally = emptyTally();
    this.#epochBegan = performance.now();
    return record;
  }

  result(): History {
    const unfinished =
      this.tally.examples > 0 ? [{ ...this.#record(), partial: true as const }] : [];
    const records = [...this.history, ...unfinished];
    return Object.defineProperty(records, 'stopped', { value: this.stopped });
  }

  saveState(): RunState {
    const { step, tally, history } = this;
    return {
      step,
      tally,
      history,
      seconds: this.#record().seconds,
      feed: this.feed.saveState(),
      validation: this.#validationLoader()?.saveState() ?? null,
      callbacks: this.#keepers().map(({ state }) => state),
    };
  }

  prepareRestore(saved: RunState): () => void {
    checkCount('train', 'the saved step', saved.step, 0);
    const keepers = this.#keepers();
    if (saved.callbacks.length !== keepers.length) {
      throw new Error(
        `it was saved with ${saved.callbacks.length} callbacks that keep state, ` +
          `such as keepBest, but this run has ${keepers.length}.`,
      );
    }
    const restoreFeed = this.feed.prepareRestore(saved.feed);
    const restoreValidation =
      saved.validation && this.#validationLoader()?.prepareRestore(saved.validation);
    const history = [...saved.history];
    return () => {
      // The feed comes last, as both may have one loader.
      restoreValidation?.();
      restoreFeed();
      const isWithinEpoch = this.feed.position > 0;
      this.step = saved.step;
      this.history = history;
      this.tally = isWithinEpoch ? saved.tally : emptyTally();
      this.#epochBegan = performance.now() - (isWithinEpoch ? saved.seconds * 1000 : 0);
      keepers.forEach((callback, index) => (callback.state = saved.callbacks[index]));
    };
  }

  #validationLoader(): DataLoader | undefined {
    const { validation } = this.#setting;
    return validation instanceof DataLoader ? validation : undefined;
  }

  #keepers(): Hooks<Model>[] {
    return this.#callbacks.filter((callback) => 'state' in callback);
  }

  #record(): EpochRecord {
    const seconds = (performance.now() - this.#epochBegan) / 1000;
    return { epoch: this.history.length + 1, step: this.step, seconds, ...meansOf(this.tally) };
  }

  #event(): TrainEvent<Model> {
    const { model, opt, ema, epochs, data, world } = this.#setting;
    const { step, history, stopped } = this;
    const { position } = this.feed;
    const epoch = Math.min(history.length + 1, epochs);
    const place = {
      epoch,
      epochs,
      step,
      position,
      length: countBatches(data),
      rank: world?.rank ?? 0,
    };
    return {
      model,
      opt,
      ...(ema && { ema }),
      ...place,
      history,
      stopped,
      run: this,
      stop: () => this.stop('callback'),
    };
  }
}

function asHooks<Model>(callback: Callback<Model>): Hooks<Model> {
  if (typeof callback === 'function') return { onStep: callback };
  const names = typeof callback === 'object' && callback !== null ? Object.keys(callback) : [];
  const misspelt = names.find(
    (name) => /^on[A-Z]/.test(name) && !hookNames.includes(name as HookName),
  );
  if (misspelt === undefined && hookNames.some((name) => callback?.[name])) return callback;
  throw new TypeError(
    `train: ${misspelt ? `there is no hook "${misspelt}"` : 'this is not a callback'}. ` +
      `A callback is a function, or an object with some of ${hookNames.join(', ')}.`,
  );
}
