import { only } from '../schedules/frame.ts';
import { scheduleCumSum, scheduleScatter, scheduleScatterAdd } from '../schedules/lines.ts';
import { scheduleMergeRuns } from '../schedules/merge.ts';
import type { Anchors } from './language.ts';

/** The ops that go step by step along an axis, as any device can run them. */
export const lines: Anchors = {
  cumSum: (frame, node) => only(() => scheduleCumSum(frame, node)),
  scatter: (frame, node) => only(() => scheduleScatter(frame, node)),
  scatterAdd: (frame, node) => only(() => scheduleScatterAdd(frame, node)),
  mergeRuns: (frame, node) => only(() => scheduleMergeRuns(frame, node)),
};
