/** Where a loader stands: which pass over the data, and how many batches of it were given out. */
export class Cursor {
  epoch = 0;
  position = 0;
  seed: number;
  #resuming = false;

  constructor(seed: number) {
    this.seed = seed;
  }

  /** Starts a pass. One that was left half done is abandoned, unless it was just restored. */
  begin(): void {
    if (this.position > 0 && !this.#resuming) this.finish();
    this.#resuming = false;
  }

  finish(): void {
    this.epoch++;
    this.position = 0;
  }

  restore(saved: { seed: number; epoch: number; position: number }): void {
    this.seed = saved.seed;
    this.epoch = saved.epoch;
    this.position = saved.position;
    this.#resuming = true;
  }
}
