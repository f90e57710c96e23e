import { DataLoader, type LoaderState } from '../data/loader.ts';
import type { World } from '../distributed/world.ts';
import type { Optimiser } from '../optimiser/optimiser.ts';
import type { Resumable } from '../resumable.ts';
import { checkCount } from '../schedules/schedule.ts';
import { lengthOf, type Batches } from './batches.ts';
import type { Callback, EpochRecord, History, Hooks, StopReason, TrainEvent } from './events.ts';
import type { Measures } from './loss.ts';
import { emptyTally, meansOf, type Tally } from './tally.ts';

type HookName = 'onStart' | 'onBatch' | 'onStep' | 'onEpoch' | 'onEnd';
const hookNames: readonly HookName[] = ['onStart', 'onBatch', 'onStep', 'onEpoch', 'onEnd'];

const stopReasons = [undefined, 'callback', 'signal', 'interrupt'] as const;

interface RunState {
  readonly ranks: number;
  readonly step: number;
  readonly position: number;
  readonly seconds: number;
  readonly tally: Tally;
  readonly history: readonly EpochRecord[];
  readonly loaders: readonly (LoaderState | null)[];
  readonly callbacks: readonly unknown[];
}

export interface RunSetting<Model> {
  readonly model: Model;
  readonly opt: Optimiser;
  readonly epochs: number;
  readonly data: Batches;
  readonly validation?: Batches;
  readonly callbacks: readonly Callback<Model>[];
  readonly world?: World;
}

/** Where one call of `train` has got to, and who is told of it. */
export class Run<Model> implements Resumable<RunState> {
  step = 0;
  position = 0;
  tally = emptyTally();
  history: EpochRecord[] = [];
  stopped?: StopReason;
  #epochBegan = performance.now();
  readonly #setting: RunSetting<Model>;
  readonly #callbacks: readonly Hooks<Model>[];

  constructor(setting: RunSetting<Model>) {
    this.#setting = setting;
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

  /** Whether to stop. All ranks do if any was told to. */
  async mustStop(): Promise<boolean> {
    const own = stopReasons.indexOf(this.stopped);
    const agreed = (await this.#setting.world?.allReduce(own, { op: 'max' })) ?? own;
    this.stopped ??= stopReasons[agreed];
    return agreed > 0;
  }

  /** Makes sure that all ranks set out from the same state, whatever each has loaded. */
  async align(): Promise<void> {
    const { world, model, opt } = this.#setting;
    if (!world) return;
    const [greatest, negatedLeast] = await world.allReduce([this.step, -this.step], { op: 'max' });
    if (greatest !== -negatedLeast) {
      throw new Error(
        `train: ranks resumed at steps ${0 - negatedLeast} and ${greatest}. ` +
          'Put the checkpoint where every rank can read it.',
      );
    }
    await world.synchronize([model, opt]);
  }

  /** Files the epoch under way in the history, and begins the next. */
  closeEpoch(validation?: Measures): EpochRecord {
    const record = { ...this.#record(), ...(validation && { validation }) };
    this.history.push(record);
    this.position = 0;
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
    const { step, position, tally, history } = this;
    const loaders = this.#loaders().map((loader) => loader?.saveState() ?? null);
    const callbacks = this.#keepers().map(({ state }) => state);
    const [ranks, { seconds }] = [this.#setting.world?.size ?? 1, this.#record()];
    return { ranks, step, position, seconds, tally, history, loaders, callbacks };
  }

  prepareRestore(state: RunState): () => void {
    const saved = state.ranks === (this.#setting.world?.size ?? 1) ? state : atStartOfEpoch(state);
    checkCount('train', 'the saved step', saved.step, 0);
    checkCount('train', 'the saved position', saved.position, 0);
    const keepers = this.#keepers();
    if (saved.callbacks.length !== keepers.length) {
      throw new Error(
        `it was saved with ${saved.callbacks.length} callbacks that keep state, ` +
          `such as keepBest, but this run has ${keepers.length}.`,
      );
    }
    if (saved.position > 0 && !saved.loaders[0] !== !this.#loaders()[0]) {
      throw new Error('it was saved within an epoch, over another kind of data.');
    }
    const restores = this.#loaders().flatMap((loader, index) => {
      const place = saved.loaders[index];
      return loader && place ? [loader.prepareRestore(place)] : [];
    });
    const history = [...saved.history];
    return () => {
      Object.assign(this, {
        step: saved.step,
        position: saved.position,
        tally: saved.tally,
        history,
      });
      this.#epochBegan = performance.now() - saved.seconds * 1000;
      keepers.forEach((callback, index) => (callback.state = saved.callbacks[index]));
      for (const restore of restores) restore();
    };
  }

  #loaders(): (DataLoader | undefined)[] {
    const { data, validation } = this.#setting;
    return [data, validation].map((each) => (each instanceof DataLoader ? each : undefined));
  }

  #keepers(): Hooks<Model>[] {
    return this.#callbacks.filter((callback) => 'state' in callback);
  }

  #record(): EpochRecord {
    const seconds = (performance.now() - this.#epochBegan) / 1000;
    return { epoch: this.history.length + 1, step: this.step, seconds, ...meansOf(this.tally) };
  }

  #event(): TrainEvent<Model> {
    const { model, opt, epochs, data, world } = this.#setting;
    const { step, position, history, stopped } = this;
    const epoch = Math.min(history.length + 1, epochs);
    const place = { epoch, epochs, step, position, length: lengthOf(data), rank: world?.rank ?? 0 };
    return { model, opt, ...place, history, stopped, run: this, stop: () => this.stop('callback') };
  }
}

/** Another number of ranks has other shares of the data, so the epoch under way begins again. */
function atStartOfEpoch(state: RunState): RunState {
  const loaders = state.loaders.map((loader) => loader && { ...loader, position: 0 });
  return { ...state, position: 0, seconds: 0, tally: emptyTally(), loaders };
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
