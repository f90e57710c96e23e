import type { Engine } from './engine.ts';
import type { Storage } from './storage.ts';

/** `destination` is where the result is about to be used, if that is known. */
type Compute = (destination?: Engine) => Storage;

/** Storage that is computed only if something asks for it, as initial weights may never be. */
export class Deferred {
  /** How many deferred steps lead up to it. */
  readonly depth: number;
  private holders = 1;
  private state: Storage | Compute;

  constructor(compute: Compute, depth = 1) {
    this.state = compute;
    this.depth = depth;
  }

  get isForced(): boolean {
    return typeof this.state !== 'function';
  }

  /** The storage, which has taken over every hold on this. */
  force(destination?: Engine): Storage {
    if (typeof this.state === 'function') {
      // What is shared is copied before it is changed, and the device would then hold it twice.
      this.state = this.state(this.holders === 1 ? destination : undefined);
      this.state.holders += this.holders - 1;
    }
    return this.state;
  }

  share(): this {
    if (typeof this.state === 'function') this.holders++;
    else this.state.share();
    return this;
  }

  release(): void {
    if (typeof this.state === 'function') this.holders--;
    else this.state.release();
  }
}
