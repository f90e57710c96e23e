import { checkFraction } from '../nn/arguments.ts';
import { testMode } from '../nn/index.ts';
import { distinct, leavesOf } from '../nn/tree/roles.ts';
import { treeMap } from '../tracer/index.ts';
import { checkOptions, computeType, describe, fuse, sameShape } from '../tracer/internal.ts';

export interface EmaOptions {
  /** The share of the average that each update keeps (0.999). */
  readonly decay?: number;
}

/** A moving average of a model's weights. `ema` makes it. */
export class Ema<Model = object> {
  /** In test mode, and in at least f32. It shares the frozen weights and running statistics of the original. */
  readonly model: Model;
  decay: number;

  /** @internal */
  constructor(model: Model, decay: number) {
    this.model = model;
    this.decay = decay;
  }

  /** Moves towards the model's present weights. Inside `trace` it becomes part of the program. */
  update(model: Model): void {
    const averages = new Map(leavesOf(this.model).map(({ path, tensor }) => [path, tensor]));
    fuse(() => {
      for (const { path, tensor, role } of distinct(leavesOf(model))) {
        const average = averages.get(path);
        if (role !== 'trainable' && (role === 'state' || average === tensor)) continue;
        if (!average || average === tensor || !sameShape(average.shape, tensor.shape)) {
          throw new TypeError(
            `ema: it has no average of ${path}. Call ema(model) on the model that trains, after any thaw or lora.`,
          );
        }
        average.assign(
          average.add(
            tensor
              .cast(average.dtype)
              .sub(average)
              .mul(1 - this.decay),
          ),
        );
      }
    });
  }
}

/** Starts an average at the model's weights. Pass it to `train` or `trainStep` as `{ ema }`. */
export function ema<Model extends object>(model: Model, options: EmaOptions = {}): Ema<Model> {
  checkOptions('ema', options, ['decay']);
  const { decay = 0.999 } = options;
  checkFraction('ema', 'decay', decay);
  const trains = new Set(
    leavesOf(model).flatMap(({ tensor, role }) => (role === 'trainable' ? [tensor] : [])),
  );
  if (trains.size === 0) throw new TypeError('ema: the model has no weights that train.');
  const copy = treeMap(
    (leaf) => (trains.has(leaf) ? leaf.cast(computeType(leaf.dtype)).clone() : leaf),
    model,
  );
  return new Ema(testMode(copy as Model), decay);
}

export function checkEma(usage: string, given: unknown): void {
  if (given === undefined || given instanceof Ema) return;
  throw new TypeError(`${usage}: ema must be what ema(model) gives, not ${describe(given)}.`);
}
