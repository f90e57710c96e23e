import { noBatches } from './batches.ts';
import type { History } from './events.ts';
import type { GuardedStep, Outcome } from './guarded-step.ts';
import { Lagging } from './lagging.ts';
import type { Run } from './run.ts';
import { addTo } from './tally.ts';

/** Training met a loss or a gradient that is NaN or infinite. That step was not taken. */
export class NonFiniteLossError extends Error {
  override name = 'NonFiniteLossError';
  /** The epochs before it. */
  readonly history: History;

  constructor(message: string, history: History) {
    super(message);
    this.history = history;
  }
}

/** Gives false if it was stopped before the batches ran out. */
export async function runEpoch<Model>(
  run: Run<Model>,
  step: GuardedStep,
  takeTurn: () => Promise<void> | undefined,
): Promise<boolean> {
  const outcomes: Lagging<Outcome> = new Lagging(step.device, async (outcome) => {
    if (!outcome.sound) {
      // The optimiser's clock is on the host, where the steps could not turn it back.
      run.opt.settings.step -= 1 + outcomes.count;
      throw outcome.fault ? new RangeError(outcome.fault) : nonFinite(run, outcome.loss);
    }
    run.feed.position++;
    run.step++;
    addTo(run.tally, outcome, outcome.examples);
    await run.notify('onStep', { loss: outcome.loss, metrics: outcome.metrics });
  });
  try {
    for await (const batch of run.feed.batches(run.history.length)) {
      let skipped = false;
      await run.notify('onBatch', { batch, skip: () => (skipped = true) });
      if (skipped) run.feed.position++;
      else await outcomes.add((await step.take(batch)).outcome);
      if (run.needsWeightsAt(run.step + outcomes.count)) await outcomes.settle();
      await takeTurn();
      if (await run.mustStop()) return false;
    }
  } finally {
    // Steps that were taken count, whatever ended the epoch.
    await outcomes.settle();
  }
  if (run.feed.position === 0)
    throw noBatches(`train: in epoch ${run.history.length + 1} the data`);
  return true;
}

function nonFinite<Model>(run: Run<Model>, loss: number): NonFiniteLossError {
  const what = Number.isFinite(loss)
    ? 'a gradient, or an updated f16 weight, is not finite'
    : `the loss is ${loss}, not finite,`;
  return new NonFiniteLossError(
    `train: ${what} at step ${run.step + 1} (batch ${run.feed.position + 1} of epoch ` +
      `${run.history.length + 1}). The model and the optimiser are as the step before left them. ` +
      'Check that batch, lower the rate, or use debugMode(model) to find the op.',
    run.result(),
  );
}
