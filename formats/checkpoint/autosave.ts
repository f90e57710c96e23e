import type { Hooks, TrainEvent } from '../../train/index.ts';
import { checkOptions } from '../../tracer/internal.ts';
import { checkCount } from '../../train/checks.ts';
import { loadCheckpoint, saveCheckpoint, type CheckpointContents } from './checkpoint.ts';

export interface AutosaveOptions {
  /** Saves after every so many epochs (1). */
  readonly everyEpochs?: number;
  /** Also saves after every so many steps. */
  readonly everySteps?: number;
  /** Whether to carry on from the file if it exists (true). If not, it is overwritten. */
  readonly resume?: boolean;
  /** More things to save and fill, such as a second model. */
  readonly include?: CheckpointContents;
}

/**
 * A callback for `train` that saves the whole run after each epoch and when it ends or is
 * interrupted, and that resumes from the file as if it had never stopped.
 */
export function autosave(path: string | URL, options: AutosaveOptions = {}): Hooks {
  checkOptions('autosave', options, ['everyEpochs', 'everySteps', 'resume', 'include']);
  const { everyEpochs = 1, everySteps, resume = true, include } = options;
  checkCount('autosave', 'everyEpochs', everyEpochs);
  if (everySteps !== undefined) checkCount('autosave', 'everySteps', everySteps);

  const contentsOf = ({ model, opt, ema, run }: TrainEvent): CheckpointContents => {
    return { ...include, model, opt, ...(ema && { ema }), run };
  };
  const save = async (event: TrainEvent): Promise<void> => {
    if (event.rank === 0) await saveCheckpoint(path, contentsOf(event));
  };
  return {
    persists: true,
    async onStart(event) {
      try {
        if (resume) await loadCheckpoint(path, contentsOf(event));
      } catch (error) {
        if ((error as { code?: string }).code !== 'ENOENT') throw error;
      }
    },
    needsWeights: (step) => step % (everySteps ?? Infinity) === 0,
    onStep: (event) => everySteps && event.step % everySteps === 0 && save(event),
    onEpoch: (event) => event.epoch % everyEpochs === 0 && save(event),
    onEnd: save,
  };
}
