import { checkOptions, nodeBuiltin } from '../../tracer/internal.ts';
import { checkCount } from '../../train/checks.ts';
import type { Hooks } from '../../train/index.ts';
import { toPath } from '../io/files.ts';
import { opening, scalarEvent } from './events.ts';
import { scalarsOf } from './scalars.ts';

export interface TensorBoardOptions {
  /** Logs the batch's loss and metrics after every so many steps (1). */
  readonly everySteps?: number;
}

/** A callback for `train` that writes one run's curves into a folder, for TensorBoard. */
export function tensorBoard(dir: string | URL, options: TensorBoardOptions = {}): Hooks {
  checkOptions('tensorBoard', options, ['everySteps']);
  const { everySteps = 1 } = options;
  checkCount('tensorBoard', 'everySteps', everySteps);
  const files = nodeBuiltin('fs', 'tensorBoard');
  let path: string | undefined;
  const log = (step: number, scalars: [string, number][]): void => {
    if (path) files.appendFileSync(path, scalarEvent(step, scalars));
  };
  return {
    async onStart({ rank, step }) {
      if (rank !== 0) return;
      const folder = await toPath(dir);
      files.mkdirSync(folder, { recursive: true });
      // TensorBoard reads files in the order of their names.
      path = nodeBuiltin('path').join(
        folder,
        `events.out.tfevents.${(Date.now() / 1000).toFixed(3)}`,
      );
      files.appendFileSync(path, opening(step + 1));
    },
    needsWeights: () => false,
    onStep: (event) => event.step % everySteps === 0 && log(event.step, scalarsOf('step/', event)),
    onEpoch: (event) =>
      log(event.step, [
        ...scalarsOf('epoch/', event),
        ...scalarsOf('validation/', event.validation),
      ]),
  };
}
