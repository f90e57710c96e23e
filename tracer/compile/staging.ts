import type { HostArray } from '../../ir/dtypes.ts';
import { TraceError } from '../../ir/errors.ts';
import { interpret } from '../../ir/interpret.ts';
import { formatType, type TensorType } from '../../ir/types.ts';
import { Cell } from '../cell.ts';
import { adopt } from '../tensor/creation.ts';
import { Tensor } from '../tensor/tensor.ts';
import { currentTrace, onEachCall } from '../tracing/context.ts';
import { placeholdersFor } from './spec.ts';
import { specialise } from './specialise.ts';

/** Traces `f` and discards the graph. Only the shapes and dtypes of the result mean anything. */
export function abstractly<R>(f: (...args: never[]) => R, ...specsOrExamples: unknown[]): R {
  const { graph, wrap } = specialise(f, placeholdersFor(specsOrExamples));
  return wrap(graph.outputs.map((type) => Cell.filled(type, 0)));
}

/** Computes `f` at once on the interpreter, apart from any open trace. For small shape arithmetic. */
export function foldOnHost(f: () => Tensor[]): Tensor[] {
  const { graph, captured, wrap } = specialise(f, []);
  const operands = captured.map((cell) => {
    const data = peek(cell);
    if (data) return data;
    throw new TraceError(`The values of a ${formatType(cell)} tensor are not known on the host.`);
  });
  return wrap(interpret(graph, operands).map((data, i) => Cell.of(graph.outputs[i], data)));
}

/** A tensor's elements, where they can be had without waiting. They must not be written to. */
export function hostData(tensor: Tensor): HostArray | undefined {
  return peek(tensor.cell);
}

function peek(cell: Cell): HostArray | undefined {
  const trace = currentTrace();
  if (trace?.hasAssigned(cell)) return undefined;
  const data = cell.concrete?.peek();
  if (data && trace?.session.isKept) cell.addDependant(trace.session);
  return data;
}

export function isTraced(tensor: Tensor): boolean {
  return 'trace' in (tensor.cell.content ?? {}) || wasAssigned(tensor);
}

/** Whether the open trace has assigned to this tensor so far. */
export function wasAssigned({ cell }: Tensor): boolean {
  return currentTrace()?.hasAssigned(cell) ?? false;
}

/**
 * A hidden input. Compiled code asks `supply` for its value once at each call, and takes the same
 * array as last time to mean no change. Anywhere else it is asked now. A stored program keeps the
 * value that it was stored with, so `checkConstant` throws if that would be wrong.
 */
export function fed(type: TensorType, supply: () => HostArray, checkConstant?: () => void): Tensor {
  const session = currentTrace()?.session;
  if (!session?.isKept) return adopt(supply().slice(), type.shape, type.dtype);
  const cell = Cell.filled(type, 0);
  let last: HostArray | undefined;
  const run = (): void => {
    const data = supply();
    if (data === last) return;
    const value = Cell.of(type, (last = data).slice());
    cell.assign(value);
    value.dispose();
  };
  session.fed.add(cell);
  onEachCall({
    run,
    beforeStoring() {
      checkConstant?.();
      run();
    },
  });
  return new Tensor(cell);
}
