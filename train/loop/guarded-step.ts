import { type Device, tensor } from '../../tracer/index.ts';
import { withVerdict } from '../../tracer/internal.ts';
import { compileParallelStep } from '../distributed/parallel-step.ts';
import type { World } from '../distributed/world.ts';
import type { Optimiser } from '../optimiser/optimiser.ts';
import { update } from '../optimiser/update.ts';
import { differentiate, isSound, undoable } from './differentiate.ts';
import { argumentsOf, examplesIn, type Loss, lossIn } from './loss.ts';
import { type BatchMeasures, joined, measuresOf, reportOf } from './metrics.ts';
import { compileForBatches, type UpdateOptions } from './options.ts';

export interface Outcome extends BatchMeasures {
  readonly examples: number;
  /** False if the loss or a gradient was not finite, in which case no tensor has changed. */
  readonly sound: boolean;
  /** What a check of the batch says, if one failed. The step is then not sound either. */
  readonly fault?: string;
}

/** The step of `trainStep`, made to undo itself when it goes wrong. */
export interface GuardedStep {
  /** Where steps may be given ahead of their outcomes. After one that is not sound, none is taken. */
  readonly device?: Device;
  take(batch: unknown): Promise<{ outcome: Promise<Outcome> }>;
  dispose(): void;
}

export async function compileGuardedStep<Model extends object>(
  loss: Loss<Model>,
  model: Model,
  opt: Optimiser,
  { ema, ...options }: UpdateOptions,
): Promise<GuardedStep> {
  const isGoing = tensor(true);
  const step = await compileForBatches((...batch: unknown[]) => {
    const undoUnless = undoable([model, opt, ema]);
    const {
      result: [result, grads],
      faults,
      verdict,
    } = withVerdict(() => differentiate(loss, model, batch), isGoing);
    update(opt, model, grads);
    ema?.update(model);
    const sound = isSound(lossIn(result), grads, model).and(isGoing);
    isGoing.assign(sound);
    undoUnless(sound);
    const { columns, values } = reportOf(result, examplesIn(batch));
    return { columns, faults, values: joined([...values, sound, verdict]) };
  }, options);

  return {
    device: step.device,
    async take(batch) {
      const { columns, faults, values } = await step(...argumentsOf(batch));
      const examples = examplesIn(batch);
      const outcome = values.data().then((numbers) => {
        values.dispose();
        const [sound, verdict] = numbers.subarray(-2);
        return {
          ...measuresOf(columns, numbers),
          examples,
          sound: sound === 1,
          fault: faults.at(verdict),
        };
      });
      return { outcome };
    },
    dispose() {
      step.dispose();
      isGoing.dispose();
    },
  };
}

export async function compileSharedGuardedStep<Model extends object>(
  loss: Loss<Model>,
  model: Model,
  opt: Optimiser,
  world: World,
  options: UpdateOptions,
): Promise<GuardedStep> {
  const parallel = { ...options, summarise: reportOf, guarded: true };
  const step = await compileParallelStep(loss, model, opt, world, parallel);
  return {
    async take(batch) {
      const { result, ...rest } = await step.take(argumentsOf(batch));
      const parts = [rest.examples, rest.sound, ...result.values].map((each) => each.data());
      const [examples, sound, ...numbers] = (await Promise.all(parts)).flatMap((data) => [...data]);
      return {
        outcome: Promise.resolve({
          ...measuresOf(result.columns, numbers),
          examples,
          sound: sound === 1,
        }),
      };
    },
    dispose: step.dispose,
  };
}
