import { inferring } from '../../nn/mode.ts';
import { stack, trace, type CompileOptions, type Tensor } from '../../tracer/index.ts';
import { batchesOf, checkBatches, noBatches, type Batches } from './batches.ts';
import {
  argumentsOf,
  callLoss,
  checkLossFunction,
  examplesIn,
  measuresOf,
  reportOf,
  type Loss,
  type Measures,
} from './loss.ts';
import { addTo, emptyTally, meansOf, type Tally } from './tally.ts';

export interface Evaluator {
  tally(data: Batches, epoch: number): Promise<Tally>;
  dispose(): void;
}

/** The loss and its metrics, averaged over all examples, with every layer in inference mode. */
export async function evaluate<Model, Batch extends unknown[] = Tensor[]>(
  loss: Loss<Model, Batch>,
  model: Model,
  data: Batches,
  options: CompileOptions = {},
): Promise<Measures> {
  const usage = 'evaluate(loss, model, data)';
  checkLossFunction(usage, loss);
  checkBatches(usage, data);
  const evaluator = await compileEvaluator(loss as unknown as Loss<Model>, model, options);
  try {
    return meansOf(await evaluator.tally(data, 0));
  } finally {
    evaluator.dispose();
  }
}

export async function compileEvaluator<Model>(
  loss: Loss<Model>,
  model: Model,
  options: CompileOptions,
): Promise<Evaluator> {
  const measure = await trace((...batch: unknown[]) => {
    const { names, scalars } = reportOf(inferring(() => callLoss(loss, model, batch)));
    return { names, values: stack([...scalars], 0) };
  }).compile(options);
  return {
    async tally(data, epoch) {
      const tally = emptyTally();
      for await (const batch of batchesOf(data, epoch)) {
        const { names, values } = await measure(...argumentsOf(batch));
        addTo(tally, measuresOf(names, await values.data()), examplesIn(batch));
        values.dispose();
      }
      if (tally.examples === 0) throw noBatches('The data to evaluate');
      return tally;
    },
    dispose: () => measure.dispose(),
  };
}
