import type { Parameter } from '../../ir/ops.ts';
import { tieNone } from '../outline/outline.ts';
import { cellOf } from '../tensor/operands.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { apply } from '../tracing/apply.ts';
import { currentTrace, isTracing, sizeDependent } from '../tracing/context.ts';
import { checkFunction, recordCall, standInFor } from './call.ts';

/** Outside a trace, runs all of `f` as one cached program rather than op by op. */
export function fuse<R>(f: () => R): R {
  if (isTracing()) return f();
  const call = recordCall([], () => f());
  return call.wrap(apply('fuse', call.captured, (b, values) => b.inline(call.graph, values), call));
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

/** `f` as one named op, whose operands are its arguments and then whatever it closes over. */
export function composite<Args extends Tensor[], R extends Tensor | Tensor[]>(
  name: string,
  params: Readonly<Record<string, Parameter>>,
  f: (...args: Args) => R,
): (...args: Args) => R {
  return (...args) => {
    const cells = args.map((arg) => cellOf(name, arg));
    const call = sizeDependent(() =>
      recordCall(
        cells.map((cell) => standInFor(cell)),
        (standIns) => f(...(standIns as Args)),
        { bakesConstants: true, ties: tieNone },
      ),
    );
    return call.wrap(
      apply(
        name,
        [...cells, ...call.captured],
        (b, values) => b.emit('composite', values, { name, params }, [call.graph]),
        call,
      ),
    );
  };
}
