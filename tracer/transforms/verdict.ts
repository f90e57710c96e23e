import { withChecks } from '../../compiler/checks.ts';
import { undoneUnless } from '../../compiler/undoing.ts';
import { Tensor } from '../tensor/tensor.ts';
import { apply } from '../tracing/apply.ts';
import { recordCall } from './call.ts';

export interface Judged<R> {
  readonly result: R;
  readonly faults: readonly string[];
  /** An i32: the position among `faults` of the first check that failed, or else past them all. */
  readonly verdict: Tensor;
}

/**
 * Traces `f` so that its checks give a value, and do not fail the call. A call that may fail must wait
 * for its device, which a loop that reads its results later would rather not. A failed check clears
 * `isGoing`, and what `f` assigns is kept only while that holds.
 */
export function withVerdict<R>(f: () => R, isGoing: Tensor): Judged<R> {
  const call = recordCall([], () => f());
  // A program that looks for NaN waits anyway.
  const checked = call.checksFinite ? undefined : withChecks(call.graph, false);
  const { graph, faults } = checked ?? { graph: call.graph, faults: [] };
  const cells = apply(
    'withVerdict',
    [...call.captured, isGoing.cell],
    (b, operands) => {
      const args = operands.slice(0, -1);
      const results = [...b.inline(graph, args)];
      const verdict = checked ? results.pop()! : b.full({ dtype: 'i32', shape: [] }, 0);
      const goes = b.map('and', operands.at(-1)!, b.map('le', faults.length, verdict));
      const stateful = { ...graph, aliases: call.aliases };
      return [...undoneUnless(b, goes, stateful, args, results), verdict, goes];
    },
    call,
  );
  isGoing.assign(new Tensor(cells.at(-1)!));
  return { result: call.wrap(cells), faults, verdict: new Tensor(cells.at(-2)!) };
}
