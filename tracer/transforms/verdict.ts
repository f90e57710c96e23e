import { withChecks } from '../../compiler/checks.ts';
import { Tensor } from '../tensor/tensor.ts';
import { apply } from '../tracing/apply.ts';
import { recordCall } from './call.ts';

export interface Judged<R> {
  readonly result: R;
  readonly faults: readonly string[];
  /** An i32: the position among `faults` of the first check that failed, or else past them all. */
  readonly verdict: Tensor | undefined;
}

/**
 * Traces `f` so that its checks give a value, and do not fail the call. A call that may fail must wait
 * for its device, which a loop that reads its results later would rather not.
 */
export function withVerdict<R>(f: () => R): Judged<R> {
  const call = recordCall([], () => f());
  // A program that looks for NaN waits anyway.
  const checked = call.checksFinite ? undefined : withChecks(call.graph, false);
  const { graph } = checked ?? call;
  const cells = apply('withVerdict', call.captured, (b, values) => b.inline(graph, values), call);
  const verdict = checked && new Tensor(cells.at(-1)!);
  return { result: call.wrap(cells), faults: checked?.faults ?? [], verdict };
}
