import type { Ema } from '../ema.ts';
import { type Compiled, type CompileOptions, trace } from '../../tracer/index.ts';
import { describe } from '../../tracer/internal.ts';

export interface LoopOptions extends CompileOptions {
  /**
   * A spec for each argument of the loss after the model. With named axes, one program serves
   * batches of any size and length.
   */
  readonly specs?: readonly unknown[];
}

/** Compiles a function of a batch. */
export function compileForBatches<R>(
  f: (...batch: unknown[]) => R,
  { specs = [], ...options }: LoopOptions,
): Promise<Compiled<unknown[], R>> {
  if (Array.isArray(specs)) return trace(f, ...specs).compile(options);
  throw new TypeError(
    `specs must be a list with one for each argument of the loss after the model, not ${describe(specs)}.`,
  );
}

export interface UpdateOptions extends LoopOptions {
  /** An average that follows the model, within the compiled step. */
  readonly ema?: Ema;
}
