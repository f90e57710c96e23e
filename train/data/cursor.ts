/** Which pass over the data, and how many batches of it were given out. */
export interface Place {
  readonly epoch: number;
  readonly position: number;
}

/** Where a loader stands. Each pass counts for itself, so one begun within another does not upset it. */
export class Cursor {
  place: Place = { epoch: 0, position: 0 };
  seed: number;
  #restored?: Place;

  constructor(seed: number) {
    this.seed = seed;
  }

  /** Starts a pass. One that was left half done is abandoned, unless it was just restored. */
  begin(): Place {
    if (this.place.position > 0 && this.place !== this.#restored) this.finish(this.place);
    this.#restored = undefined;
    return this.place;
  }

  advance({ epoch, position }: Place): Place {
    return (this.place = { epoch, position: position + 1 });
  }

  finish({ epoch }: Place): void {
    this.place = { epoch: epoch + 1, position: 0 };
  }

  restore({ seed, epoch, position }: Place & { readonly seed: number }): void {
    this.seed = seed;
    this.place = this.#restored = { epoch, position };
  }
}
