import type { Tensor } from '../../tracer/index.ts';
import { checkOptions } from '../../tracer/internal.ts';
import { progressReporter } from '../callbacks/progress.ts';
import { checkCount } from '../checks.ts';
import { checkEma } from '../ema.ts';
import type { Optimiser } from '../optimiser/optimiser.ts';
import { checkBatches, type Batches } from './batches.ts';
import { runEpoch } from './epoch.ts';
import { compileEvaluator } from './evaluate.ts';
import type { Callback, History } from './events.ts';
import { compileGuardedStep, compileSharedGuardedStep } from './guarded-step.ts';
import { onInterrupt, turnTaker } from './interrupt.ts';
import type { Loss, LossResult } from './loss.ts';
import type { SumsIn } from './metrics.ts';
import { Run } from './run.ts';
import { checkTraining, type StepOptions } from './step.ts';
import { meansOf } from './tally.ts';

export interface TrainOptions<Model = object> extends StepOptions {
  /** Passes over the data (1). */
  readonly epochs?: number;
  /** Batches on which the loss and its metrics are measured after each epoch. */
  readonly validation?: Batches;
  readonly callbacks?: readonly Callback<Model>[] | Callback<Model>;
  /** Once aborted, training stops after the step under way, and `train` returns. */
  readonly signal?: AbortSignal;
  /** Shows a bar on a terminal, and plain lines elsewhere (true). */
  readonly progress?: boolean;
}

const usage = 'train(loss, model, data, opt)';
const optionNames = [
  'epochs',
  'validation',
  'callbacks',
  'signal',
  'progress',
  'world',
  'ema',
  'device',
  'passes',
  'tune',
  'precision',
  'specs',
];

/**
 * Trains a model in place, and gives a record of each epoch. The loss is called as
 * `loss(model, ...batch)`; a batch that is not an array is one argument.
 */
export async function train<
  Model extends object,
  Batch extends unknown[] = Tensor[],
  Result extends LossResult = LossResult,
>(
  loss: Loss<Model, Batch, Result>,
  model: Model,
  data: Batches,
  opt: Optimiser,
  options: TrainOptions<Model> = {},
): Promise<History<SumsIn<Result>>> {
  checkTraining(usage, loss, model, opt);
  checkBatches(usage, data);
  checkOptions('train', options, optionNames);
  const { epochs = 1, validation, callbacks = [], signal, progress = true, ...rest } = options;
  const { world: given, ema, ...compiling } = rest;
  checkEma('train', ema);
  const world = given && given.size > 1 ? given : undefined;
  if (epochs !== Infinity) checkCount('train', 'epochs', epochs, 0);
  if (validation !== undefined) checkBatches(`${usage} with { validation }`, validation);

  const reporter = progress && !world?.rank ? await progressReporter() : undefined;
  const listeners = [reporter ?? [], callbacks].flat() as Callback<Model>[];
  const run = new Run({ model, opt, ema, epochs, data, validation, callbacks: listeners, world });
  const anyLoss = loss as unknown as Loss<Model>;
  const step = world
    ? await compileSharedGuardedStep(anyLoss, model, opt, world, { ...compiling, ema })
    : await compileGuardedStep(anyLoss, model, opt, { ...compiling, ema });
  const evaluator = validation && (await compileEvaluator(anyLoss, model, compiling));
  const abort = (): void => run.stop('signal');
  const stopListening = onInterrupt(() => run.stop('interrupt'));
  const takeTurn = turnTaker();
  signal?.addEventListener('abort', abort);
  if (signal?.aborted) abort();

  try {
    await run.notify('onStart');
    await run.align();
    while (run.history.length < epochs && !(await run.mustStop())) {
      const epoch = run.history.length;
      if (!(await runEpoch(run, step, takeTurn))) break;
      const own = validation && (await evaluator?.tally(validation, epoch));
      const tally = own && world ? await world.allReduce(own) : own;
      opt.epoch++;
      await run.notify('onEpoch', run.closeEpoch(tally && meansOf(tally)));
    }
    await run.notify('onEnd');
    // No rank returns before rank 0 has saved.
    await world?.allReduce(0);
    return run.result() as History<SumsIn<Result>>;
  } finally {
    reporter?.close();
    signal?.removeEventListener('abort', abort);
    stopListening();
    step.dispose();
    evaluator?.dispose();
  }
}
