import type { Compiled, Tensor } from '../../tracer/index.ts';
import { compileParallelStep } from '../distributed/parallel-step.ts';
import type { World } from '../distributed/world.ts';
import { checkEma } from '../ema.ts';
import { checkOptimiser, checkSameModel } from '../optimiser/matching.ts';
import type { Optimiser } from '../optimiser/optimiser.ts';
import { update } from '../optimiser/update.ts';
import { differentiate } from './differentiate.ts';
import { checkLossFunction, type Loss, type LossResult } from './loss.ts';
import { compileForBatches, type UpdateOptions } from './options.ts';

export interface StepOptions extends UpdateOptions {
  /** Averages gradients over these processes, which all start from rank 0's model and optimiser. */
  readonly world?: World;
}

/** A step shared between processes. It is two programs, so it has no source or profile of its own. */
export interface SharedStep<Batch extends unknown[], Result> {
  (...batch: Batch): Promise<Result>;
  dispose(): void;
}

/**
 * Compiles the forward pass, the backward pass and the update into one function of a batch. It
 * changes `model` and `opt` in place, and gives what the loss gave before the update.
 */
export function trainStep<
  Model extends object,
  Batch extends unknown[] = Tensor[],
  Result extends LossResult = Tensor,
>(
  loss: Loss<Model, Batch, Result>,
  model: Model,
  opt: Optimiser,
  options?: UpdateOptions & { readonly world?: undefined },
): Promise<Compiled<Batch, Result>>;
export function trainStep<
  Model extends object,
  Batch extends unknown[] = Tensor[],
  Result extends LossResult = Tensor,
>(
  loss: Loss<Model, Batch, Result>,
  model: Model,
  opt: Optimiser,
  options: StepOptions,
): Promise<SharedStep<Batch, Result>>;
export async function trainStep(
  loss: Loss<object>,
  model: object,
  opt: Optimiser,
  { world, ema, ...compiling }: StepOptions = {},
): Promise<SharedStep<unknown[], LossResult>> {
  checkTraining('trainStep(loss, model, opt)', loss, model, opt);
  checkEma('trainStep', ema);
  if (world && world.size > 1) {
    await world.synchronize([model, opt, ema]);
    const options = {
      ...compiling,
      ema,
      summarise: (result: LossResult) => result,
      guarded: false,
    };
    const { take, dispose } = await compileParallelStep(loss, model, opt, world, options);
    return Object.assign(async (...batch: unknown[]) => (await take(batch)).result, { dispose });
  }
  return compileForBatches((...batch: unknown[]) => {
    const [result, grads] = differentiate(loss, model, batch);
    update(opt, model, grads);
    ema?.update(model);
    return result;
  }, compiling);
}

export function checkTraining(usage: string, loss: unknown, model: unknown, opt: Optimiser): void {
  checkLossFunction(usage, loss);
  checkOptimiser(usage, opt);
  checkSameModel(usage, opt, model);
}
