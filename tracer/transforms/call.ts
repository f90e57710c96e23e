import { describe } from '../../ir/describe.ts';
import { TraceError } from '../../ir/errors.ts';
import type { Shape, TensorType } from '../../ir/types.ts';
import { type Cell, type Marks, unmarked } from '../cell.ts';
import type { TieRule } from '../outline/outline.ts';
import { Tensor } from '../tensor/tensor.ts';
import { marksOf } from '../tracing/marks.ts';
import { record, type Recording, type RecordOptions } from '../tracing/record.ts';
import type { Trace } from '../tracing/trace.ts';
import { flatten, type FlatTree } from '../trees/flatten.ts';

/** What a traced function is given in place of a tensor. */
export interface StandIn extends TensorType {
  readonly marks?: Marks;
}

export function standInFor(cell: Cell, shape: Shape = cell.shape): StandIn {
  return { dtype: cell.dtype, shape, marks: marksOf(cell) };
}

export interface RecordedCall<R> extends Recording {
  readonly result: FlatTree<R>;
  readonly marks: readonly Marks[];
  /** The function's result, rebuilt around the first of `cells`. */
  wrap(cells: readonly Cell[]): R;
}

/** Records a function from tensors to a tree. `ties` applies to that tree. */
export function recordCall<R>(
  standIns: readonly StandIn[],
  f: (tensors: Tensor[], trace: Trace) => R,
  options: RecordOptions & { readonly ties?: TieRule } = {},
): RecordedCall<R> {
  let result!: FlatTree<R>;
  let marks!: Marks[];
  const body = (parameters: Cell[], trace: Trace): Cell[] => {
    const tensors = parameters.map((cell, i) => {
      cell.marks = standIns[i].marks ?? unmarked;
      return new Tensor(cell);
    });
    result = flatten(synchronous(f(tensors, trace)), options.ties);
    marks = result.cells.map(marksOf);
    return result.cells;
  };
  // Not a spread, which would take a tenth of the time of a small layer outside `trace`.
  const { graph, captured, aliases, checksFinite } = record(standIns, body, options);
  return { graph, captured, aliases, checksFinite, result, marks, wrap: wrapperFor(result, marks) };
}

/** On its own, so that a compiled function does not keep its first call's arguments alive. */
function wrapperFor<R>(result: FlatTree<R>, marks: readonly Marks[]): RecordedCall<R>['wrap'] {
  return (cells) => result.wrap(cells, marks);
}

export function synchronous<R>(result: R): R {
  if (!(result instanceof Promise)) return result;
  const error = new TraceError(
    'A traced function must be synchronous, but this one returned a promise. It has no values ' +
      'to await: return tensors and read them outside, and branch with `cond` or `where`.',
  );
  // It is bound to fail in its turn, and one error is enough.
  result.catch(() => {});
  throw error;
}

export function checkFunction(name: string, f: unknown): void {
  if (typeof f === 'function') return;
  const hint = typeof (f as { forward?: unknown })?.forward === 'function';
  throw new TypeError(
    `${name}: expected a function, but got ${describe(f)}.` +
      (hint ? ' For a layer, pass (x) => layer.forward(x).' : ''),
  );
}
