import type { Storage } from './storage.ts';

/** Storage that is computed only if something asks for it, as initial weights may never be. */
export class Deferred {
  /** How many deferred steps lead up to it. */
  readonly depth: number;
  private holders = 1;
  private state: Storage | (() => Storage);

  constructor(compute: () => Storage, depth = 1) {
    this.state = compute;
    this.depth = depth;
  }

  get isForced(): boolean {
    return typeof this.state !== 'function';
  }

  /** The storage, which has taken over every hold on this. */
  force(): Storage {
    if (typeof this.state === 'function') {
      this.state = this.state();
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
