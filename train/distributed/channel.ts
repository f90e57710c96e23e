import { interruptedStatus } from '../loop/interrupt.ts';
import type { Mpi } from './mpi.ts';

/** Lets a rank that left with an error print it, before another's exit ends the job. */
const graceMilliseconds = 1000;

const closing = 0;

/**
 * Runs collective operations in call order. Ranks first compare what they are about to do, so one
 * that has left, or taken another path, gives the others an error instead of a wait without end.
 */
export class Channel {
  readonly #mpi: Mpi;
  #last: Promise<unknown> = Promise.resolve();
  #isOpen = true;

  constructor(mpi: Mpi) {
    this.#mpi = mpi;
    process.once('exit', (status) => {
      // A launcher ends the whole job when a rank exits without finalizing.
      if (status !== 0 && status !== interruptedStatus) return;
      this.close();
      mpi.finalize();
    });
  }

  /** `form` must be the same on every rank. `input` is what the operation waits for. */
  run<Input, Result>(
    form: string,
    input: Promise<Input>,
    operation: (mpi: Mpi, input: Input) => Result,
  ): Promise<Result> {
    const result = Promise.all([input, this.#last]).then(async ([ready]) => {
      if (!this.#isOpen) throw new Error('This world is closed.');
      const code = codeOf(form);
      const [least, greatest] = this.#compare(code);
      if (least === greatest) return operation(this.#mpi, ready);
      this.#isOpen = false;
      await new Promise((resolve) => setTimeout(resolve, graceMilliseconds));
      const trouble =
        least === closing ? 'has ended or closed its world' : 'is doing something else';
      throw new Error(
        `Rank ${this.#mpi.rank} began ${form.slice(0, 100)}, but another rank ${trouble}. Every rank ` +
          'must make the same calls on trees of one form; world.shard gives each as many batches.',
      );
    });
    this.#last = Promise.allSettled([this.#last, result]).then(() => undefined);
    return result;
  }

  close(): void {
    if (this.#isOpen) this.#compare(closing);
    this.#isOpen = false;
  }

  #compare(code: number): [least: number, greatest: number] {
    const [negated, greatest] = this.#mpi.allReduce(Int32Array.of(-code, code), 'max');
    return [0 - negated, greatest];
  }
}

/** A positive hash. */
function codeOf(form: string): number {
  let hash = 0;
  for (let i = 0; i < form.length; i++) hash = (Math.imul(hash, 31) + form.charCodeAt(i)) | 0;
  return (hash >>> 1) | 1;
}
