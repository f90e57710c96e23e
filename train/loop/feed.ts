import { Rng } from '../../tracer/index.ts';
import { globalRng } from '../../tracer/internal.ts';
import { checkCount } from '../checks.ts';
import { DataLoader, type LoaderState } from '../data/loader.ts';
import type { World } from '../distributed/world.ts';
import { prepareFill, tensorsByPath, type TensorsByPath } from '../fill.ts';
import type { Resumable } from '../resumable.ts';
import { batchesOf, type Batches } from './batches.ts';

export interface FeedState {
  readonly position: number;
  readonly loader: LoaderState | null;
  /** Each rank's loader's seed, which also tells how many ranks there were. */
  readonly seeds: readonly number[];
  readonly randomAtStart: TensorsByPath;
}

/** The training data of a run, and the run's place within an epoch of it. */
export class Feed implements Resumable<FeedState> {
  /** Batches used so far in this epoch. */
  position = 0;
  readonly #data: Batches;
  readonly #loader?: DataLoader;
  readonly #world?: World;
  #seeds: readonly number[] = [];
  /** As of the latest batch, since a callback may go through the same loader before a save. */
  #loaderState?: LoaderState;
  readonly #randomAtStart = new Rng(0);

  constructor(data: Batches, world?: World) {
    this.#data = data;
    this.#loader = data instanceof DataLoader ? data : undefined;
    this.#world = world;
  }

  /** Learns how the other ranks shuffle, so that rank 0 can save for all. */
  async align(): Promise<void> {
    const seeds = new Float64Array(this.#world?.size ?? 1);
    seeds[this.#world?.rank ?? 0] = this.#loader?.saveState().seed ?? 0;
    this.#seeds = [...((await this.#world?.allReduce(seeds)) ?? seeds)];
  }

  /** What is left of an epoch's batches. */
  async *batches(epoch: number): AsyncGenerator<unknown> {
    if (!this.#loader) return yield* this.#replay(epoch);
    for await (const batch of this.#loader) {
      this.#loaderState = this.#loader.saveState();
      yield batch;
    }
  }

  saveState(): FeedState {
    const loader = this.position > 0 ? this.#loaderState : this.#loader?.saveState();
    return {
      position: this.position,
      loader: loader ?? null,
      seeds: this.#seeds,
      randomAtStart: tensorsByPath(this.#randomAtStart),
    };
  }

  prepareRestore(saved: FeedState): () => void {
    checkCount('train', 'the saved position', saved.position, 0);
    // Another number of ranks has other shares of the data, so the epoch under way begins again.
    const isSameWorld = saved.seeds.length === (this.#world?.size ?? 1);
    const position = isSameWorld ? saved.position : 0;
    if (position > 0 && !saved.loader !== !this.#loader) {
      throw new Error('it was saved within an epoch, over another kind of data.');
    }
    const seed = isSameWorld ? saved.seeds[this.#world?.rank ?? 0] : this.#loader?.saveState().seed;
    const place = saved.loader && { ...saved.loader, position, seed: seed ?? 0 };
    const restoreLoader = place && this.#loader?.prepareRestore(place);
    const restoreRandom = prepareFill(this.#randomAtStart, saved.randomAtStart);
    return () => {
      this.position = position;
      this.#loaderState = place ?? undefined;
      restoreLoader?.();
      restoreRandom();
    };
  }

  /**
   * Data that keeps no place is read from its start, passing over what was used. It may draw its
   * order or its batches at random, so the generator is wound back for as long.
   */
  async *#replay(epoch: number): AsyncGenerator<unknown> {
    const used = this.position;
    const present = globalRng.clone();
    if (used > 0) copyRandom(this.#randomAtStart, globalRng);
    else copyRandom(present, this.#randomAtStart);
    let count = 0;
    for await (const batch of batchesOf(this.#data, epoch)) {
      if (++count > used) yield batch;
      else if (count === used) copyRandom(present, globalRng);
    }
    if (count < used) {
      throw new Error(
        `train: the run was saved after batch ${used} of an epoch, but the data now has ${count}.`,
      );
    }
  }
}

function copyRandom(from: Rng, to: Rng): void {
  prepareFill(to, tensorsByPath(from))();
}
