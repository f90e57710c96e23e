import { ShapeError, Tensor, treeLeaves } from '../../tracer/index.ts';
import { formatType } from '../../tracer/internal.ts';

/** A scalar loss, alone or with metrics to report. */
export type LossResult =
  Tensor | readonly [loss: Tensor, ...metrics: unknown[]] | { readonly loss: Tensor };

/** `loss(model, ...batch)`. */
export type Loss<Model, Batch extends unknown[] = never[], Result = LossResult> = (
  model: Model,
  ...batch: Batch
) => Result;

export function checkLossFunction(usage: string, loss: unknown): void {
  if (typeof loss === 'function') return;
  throw new TypeError(
    `The loss must be a function, as in \`(model, x, y) => mse(model.forward(x), y)\`, ` +
      `and it comes first: \`${usage}\`.`,
  );
}

/** Calls a loss, and checks what it gives. */
export function callLoss<Model>(
  loss: Loss<Model>,
  model: Model,
  batch: readonly unknown[],
): LossResult {
  let result: LossResult;
  try {
    result = loss(model, ...(batch as never[]));
  } catch (error) {
    if (error instanceof TypeError) error.message += adviceOnArguments(loss, batch);
    throw error;
  }
  const value = lossIn(result);
  if (!(value instanceof Tensor)) {
    throw new TypeError(
      `The loss returned ${result instanceof Promise ? 'a promise' : typeof result}. It must be ` +
        'synchronous, and return a scalar tensor, `[loss, metrics]` or `{ loss, ...metrics }`.',
    );
  }
  if (value.shape.length > 0) {
    throw new ShapeError(
      `The loss must be a scalar, but is ${formatType(value)}. ` +
        'Reduce it, as in `(model, x, y) => model.forward(x).sub(y).square().mean()`.',
    );
  }
  return result;
}

export function lossIn(result: LossResult): Tensor {
  if (result instanceof Tensor) return result;
  return (Array.isArray(result) ? result[0] : (result as { loss?: unknown })?.loss) as Tensor;
}

/** A tuple is spread over the loss's parameters, and anything else is one argument. */
export function argumentsOf(batch: unknown): unknown[] {
  return Array.isArray(batch) ? batch : [batch];
}

export function examplesIn(batch: unknown): number {
  return treeLeaves(batch).find(({ shape }) => shape.length > 0)?.shape[0] ?? 1;
}

/** A loss that takes the wrong arguments fails somewhere inside, with a message that hides why. */
function adviceOnArguments(loss: (...args: never[]) => unknown, batch: readonly unknown[]): string {
  const count = `${batch.length} argument${batch.length === 1 ? '' : 's'}`;
  const call = `\nThe loss is called as \`loss(model, ...batch)\`, here with ${count} after the model.`;
  return loss.length > batch.length + 1
    ? `${call} For inputs and targets, make batches with \`new DataLoader([x, y], { batchSize })\`.`
    : call;
}
