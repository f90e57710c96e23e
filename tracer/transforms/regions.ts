import type { Value } from '../../ir/graph.ts';
import { formatTypes } from '../../ir/inference/checks.ts';
import type { Parameter } from '../../ir/ops.ts';
import { isFixedShape } from '../../ir/types.ts';
import { Cell } from '../cell.ts';
import { tieNone } from '../outline/outline.ts';
import { cellOf } from '../tensor/operands.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { apply, type Build, runRecording } from '../tracing/apply.ts';
import {
  currentLayer,
  currentTrace,
  isTracing,
  sizeDependent,
  untraced,
} from '../tracing/context.ts';
import { checkFunction, recordCall, type RecordedCall, standInFor } from './call.ts';

/** Outside a trace, runs all of `f` as one cached program rather than op by op. */
export function fuse<R>(f: () => R): R {
  if (isTracing()) return f();
  const call = recordCall([], () => f());
  return call.wrap(runRecording('fuse', call));
}

/** Has the whole program that `f` is part of fail at its first NaN or infinity. */
export function checkFinite<R>(f: () => R): R {
  return fuse(() => {
    currentTrace()!.session.checksFinite = true;
    return f();
  });
}

/** `f`, but a derivative computes its inner values again instead of keeping them in memory. */
export function remat<Args extends unknown[] = Tensor[], R = Tensor>(
  f: (...args: Args) => R,
): (...args: Args) => R {
  checkFunction('remat', f);
  return (...args) => {
    if (!isTracing()) return f(...args);
    const call = recordCall([], () => f(...args));
    return call.wrap(
      apply('remat', call.captured, (b, values) => b.emit('remat', values, {}, [call.graph]), call),
    );
  };
}

type Params = Readonly<Record<string, Parameter>>;

/** `f` as one named op, whose operands are its arguments and then whatever it closes over. */
export function composite<Args extends Tensor[], R extends Tensor | Tensor[]>(
  name: string,
  params: Params,
  f: (...args: Args) => R,
): (...args: Args) => R {
  return (...args) => {
    const cells = args.map((arg) => cellOf(name, arg));
    return applyComposite(name, params, cells, recordBody(cells, f as never));
  };
}

type Body<R> = (...operands: Tensor[]) => R;

function recordBody<R>(cells: readonly Cell[], f: Body<R>): RecordedCall<R> {
  const standIns = cells.map((cell) => standInFor(cell));
  return sizeDependent(() =>
    recordCall(standIns, (operands) => f(...operands), { bakesConstants: true, ties: tieNone }),
  );
}

function applyComposite<R>(
  name: string,
  params: Params,
  cells: readonly Cell[],
  call: RecordedCall<R>,
): R {
  const build: Build<readonly Value[]> = (b, values) =>
    b.emit('composite', values, { name, params }, [call.graph]);
  return call.wrap(apply(name, [...cells, ...call.captured], build, call));
}

const recordings = new WeakMap<object, Map<string, RecordedCall<Tensor[]>>>();
const keptRecordings = 64;

/** A composite whose body depends on its operands' types alone, and so is not recorded for each call. */
export function recordedOnce(
  name: string,
  params: Params,
  f: Body<Tensor[]>,
  operands: readonly Tensor[],
): Tensor[] {
  const cells = operands.map((operand) => cellOf(name, operand));
  // What a body demands of named axes is heard only while it is recorded.
  if (!cells.every(({ shape }) => isFixedShape(shape)))
    return applyComposite(name, params, cells, recordBody(cells, f));
  const known = recordings.get(f) ?? recordings.set(f, new Map()).get(f)!;
  const key = `${currentLayer()} ${formatTypes(cells)}`;
  // Outside the open trace, which it would keep alive with all its tensors.
  const call = known.get(key) ?? untraced(() => recordBody(cells, f));
  if (call.captured.length === 0) known.set(key, call);
  if (known.size > keptRecordings) known.delete(known.keys().next().value!);
  return applyComposite(name, params, cells, call);
}
