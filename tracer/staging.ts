import { interpret } from '../ir/interpret.ts';
import { formatType, type HostArray, type TensorType } from '../ir/types.ts';
import { placeholdersFor } from './compile/spec.ts';
import { specialise } from './compile/specialise.ts';
import { adopt } from './creation.ts';
import { TraceError } from './errors.ts';
import { Cell } from './execution/cell.ts';
import { Tensor } from './tensor.ts';
import { currentTrace, untraced } from './tracing/context.ts';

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
  const data = cell.peek();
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
 * array as last time to mean no change. Anywhere else it is asked now.
 */
export function fed(type: TensorType, supply: () => HostArray): Tensor {
  const session = currentTrace()?.session;
  if (!session?.isKept) return adopt(supply().slice(), type.shape, type.dtype);
  const cell = untraced(() => Cell.filled(type, 0));
  session.feeds.push({ cell, supply });
  return new Tensor(cell);
}
