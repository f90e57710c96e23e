import { inferring } from '../../nn/mode.ts';
import { type Tensor, tensor } from '../../tracer/index.ts';
import { withVerdict } from '../../tracer/internal.ts';
import { type Batches, batchesOf, checkBatches, noBatches } from './batches.ts';
import {
  argumentsOf,
  callLoss,
  checkLossFunction,
  examplesIn,
  type Loss,
  type LossResult,
} from './loss.ts';
import { Lagging } from './lagging.ts';
import { joined, type Measures, measuresOf, reportOf, type SumsIn } from './metrics.ts';
import { compileForBatches, type LoopOptions } from './options.ts';
import { addTo, emptyTally, meansOf, type Tally } from './tally.ts';

export interface Evaluator {
  tally(data: Batches, epoch: number): Promise<Tally>;
  dispose(): void;
}

/** The loss and its metrics, averaged over all examples, with every layer in inference mode. */
export async function evaluate<
  Model,
  Batch extends unknown[] = Tensor[],
  Result extends LossResult = LossResult,
>(
  loss: Loss<Model, Batch, Result>,
  model: Model,
  data: Batches,
  options: LoopOptions = {},
): Promise<Measures<SumsIn<Result>>> {
  const usage = 'evaluate(loss, model, data)';
  checkLossFunction(usage, loss);
  checkBatches(usage, data);
  const evaluator = await compileEvaluator(loss as unknown as Loss<Model>, model, options);
  try {
    return meansOf(await evaluator.tally(data, 0)) as Measures<SumsIn<Result>>;
  } finally {
    evaluator.dispose();
  }
}

export async function compileEvaluator<Model>(
  loss: Loss<Model>,
  model: Model,
  options: LoopOptions,
): Promise<Evaluator> {
  const isGoing = tensor(true);
  const measure = await compileForBatches((...batch: unknown[]) => {
    const { result, faults, verdict } = withVerdict(
      () => inferring(() => callLoss(loss, model, batch)),
      isGoing,
    );
    const { columns, values } = reportOf(result, examplesIn(batch));
    return { columns, faults, values: joined([...values, verdict]) };
  }, options);
  return {
    async tally(data, epoch) {
      const tally = emptyTally();
      const results = new Lagging(measure.device, (add: () => void) => add());
      for await (const batch of batchesOf(data, epoch)) {
        const { columns, faults, values } = await measure(...argumentsOf(batch));
        const examples = examplesIn(batch);
        await results.add(
          values.data().then((numbers) => {
            values.dispose();
            const fault = faults.at(numbers.at(-1)!);
            if (fault) throw new RangeError(fault);
            return () => addTo(tally, measuresOf(columns, numbers), examples);
          }),
        );
      }
      await results.settle();
      if (tally.examples === 0) throw noBatches('The data to evaluate');
      return tally;
    },
    dispose() {
      measure.dispose();
      isGoing.dispose();
    },
  };
}
