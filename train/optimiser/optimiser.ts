import { zeros, type Tensor } from '../../tracer/index.ts';
import { afterCopy, isTracing, treeNode } from '../../tracer/internal.ts';
import { prepareFill, tensorsByPath, type TensorsByPath } from '../fill.ts';
import type { Resumable } from '../resumable.ts';
import { checkCount } from '../checks.ts';
import type { SavedSettings, Settings } from './settings.ts';

/** What an optimiser keeps for one weight. */
export interface Slot {
  /** Added to the optimiser's `count`, it gives the number of updates that this weight has had. */
  readonly offset: Tensor;
  /** The f32 copy of an f16 weight, under `mixedPrecision`. */
  readonly master: Tensor | null;
  /** The state of each rule in the chain. */
  readonly states: readonly unknown[];
}

export interface SavedOptimiser {
  readonly settings: SavedSettings;
  readonly tensors: TensorsByPath;
}

/** What `setup` gives: the rules' state for one model. It is a tree, as a model is. */
export class Optimiser implements Resumable<SavedOptimiser> {
  /** @internal One counter serves all weights that move together. */
  readonly count: Tensor = zeros([], 'i32');
  /** @internal */
  readonly slots: readonly Slot[];
  /** @internal */
  settings: Settings;

  /** @internal */
  constructor(slots: readonly Slot[], settings: Settings) {
    this.slots = slots;
    this.settings = settings;
  }

  /** @internal */
  get [treeNode](): boolean {
    return true;
  }

  /**
   * @internal A copy gets its own clock and hyper-parameters. Not while tracing: every call of a
   * compiled function returns the one object made then, whose schedules must move with each call.
   */
  [afterCopy](): void {
    if (!isTracing()) this.settings = this.settings.clone();
  }

  /** Updates so far. Schedules are read at this step next. */
  get step(): number {
    return this.settings.step;
  }

  /** Epochs so far, which `byEpoch` schedules follow. `train` advances it, and so may you. */
  get epoch(): number {
    return this.settings.epoch;
  }

  set epoch(epoch: number) {
    checkCount('opt.epoch', 'the epoch', epoch, 0);
    this.settings.epoch = epoch;
  }

  /** The hyper-parameters that the model's first weight will next be updated with. */
  get hyper(): Readonly<Record<string, number | readonly number[]>> {
    return Object.fromEntries(
      this.settings.groups[0].values(this.settings).flatMap((values) => Object.entries(values)),
    );
  }

  saveState(): SavedOptimiser {
    return { settings: this.settings.saveState(), tensors: tensorsByPath(namedTensors(this)) };
  }

  prepareRestore(saved: SavedOptimiser): () => void {
    const restoreSettings = this.settings.prepareRestore(saved.settings);
    const fill = prepareFill(namedTensors(this), upgraded(saved.tensors, this.settings));
    return () => {
      restoreSettings();
      fill();
    };
  }
}

/** Saved slots without those of tensors that no longer train, and with copies for split weights. */
function upgraded(saved: TensorsByPath, { weights, statePaths }: Settings): TensorsByPath {
  const slots = new Map<string | undefined, [field: string, value: Tensor][]>();
  for (const [path, tensor] of saved) {
    const [, weight, field = path] =
      /^weights\.(.*)\.(offset|master|states\..*)$/s.exec(path) ?? [];
    slots.set(weight, [...(slots.get(weight) ?? []), [field, tensor]]);
  }
  const own = new Set(weights.map(({ paths }) => paths[0]));
  for (const {
    paths: [path],
    formerPath,
  } of weights) {
    const former = formerPath && !slots.has(path) && slots.get(formerPath);
    if (former)
      slots.set(
        path,
        former.map(([field, tensor]) => [field, tensor.clone()]),
      );
  }
  for (const path of statePaths) if (!own.has(path)) slots.delete(path);
  return new Map(
    [...slots].flatMap(([weight, fields]) =>
      fields.map(
        ([field, tensor]) =>
          [weight === undefined ? field : `weights.${weight}.${field}`, tensor] as const,
      ),
    ),
  );
}

function namedTensors({ count, slots, settings }: Optimiser): unknown {
  return { count, weights: new Map(slots.map((slot, i) => [settings.weights[i].paths[0], slot])) };
}
