import { zeros, type Tensor } from '../../tracer/index.ts';
import { afterCopy, isTracing, treeNode } from '../../tracer/internal.ts';
import { checkCount } from '../checks.ts';
import { prepareFill, tensorsByPath, type TensorsByPath } from '../fill.ts';
import type { Resumable } from '../resumable.ts';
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
    const own = namedTensors(this);
    const fill = prepareFill(own, upgraded(saved.tensors, tensorsByPath(own), this.settings));
    return () => {
      restoreSettings();
      fill();
    };
  }
}

type Fields = [field: string, value: Tensor][];

/**
 * Saved slots without those of tensors that no longer train. A weight that was part of another takes
 * a copy of its slot, and one that was absent keeps its own.
 */
function upgraded(saved: TensorsByPath, own: TensorsByPath, settings: Settings): TensorsByPath {
  const [slots, ownSlots] = [bySlot(saved), bySlot(own)];
  for (const { paths, formerPath } of settings.weights) {
    if (!formerPath || slots.has(paths[0])) continue;
    const former = (formerPath === paths[0] ? ownSlots : slots).get(formerPath) ?? [];
    slots.set(
      paths[0],
      former.map(([field, value]) => [field, value.clone()]),
    );
  }
  for (const path of settings.statePaths) if (!ownSlots.has(path)) slots.delete(path);
  const pathOf = (weight: string | undefined, field: string): string =>
    weight === undefined ? field : `weights.${weight}.${field}`;
  return new Map(
    [...slots].flatMap(([weight, fields]) =>
      fields.map(([field, value]) => [pathOf(weight, field), value] as const),
    ),
  );
}

function bySlot(tensors: TensorsByPath): Map<string | undefined, Fields> {
  const slots = new Map<string | undefined, Fields>();
  for (const [path, tensor] of tensors) {
    const [, weight, field = path] =
      /^weights\.(.*)\.(offset|master|states\..*)$/s.exec(path) ?? [];
    slots.set(weight, [...(slots.get(weight) ?? []), [field, tensor]]);
  }
  return slots;
}

function namedTensors({ count, slots, settings }: Optimiser): unknown {
  return { count, weights: new Map(slots.map((slot, i) => [settings.weights[i].paths[0], slot])) };
}
