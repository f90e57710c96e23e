import type { Resumable } from '../resumable.ts';
import { checkCount } from '../checks.ts';
import type { Schedule } from './schedule.ts';

/** A schedule that keeps its own place, which a checkpoint can hold. */
export class StatefulSchedule implements Resumable<{ step: number }> {
  /** The step whose value `next` will give. */
  step = 0;
  readonly #schedule: Schedule;

  constructor(schedule: Schedule) {
    this.#schedule = schedule;
  }

  /** Gives the value at the present step, and moves on. */
  next(): number {
    return this.#schedule(this.step++);
  }

  reset(): void {
    this.step = 0;
  }

  saveState(): { step: number } {
    return { step: this.step };
  }

  prepareRestore({ step }: { step: number }): () => void {
    checkCount('stateful', 'the saved step', step, 0);
    return () => {
      this.step = step;
    };
  }
}

/** Gives a schedule a place of its own, for `adjust(opt, { lr: schedule.next() })`. */
export function stateful(schedule: Schedule): StatefulSchedule {
  return new StatefulSchedule(schedule);
}
