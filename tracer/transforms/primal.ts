import { describe } from '../../ir/describe.ts';
import { isFloat } from '../../ir/dtypes.ts';
import { DTypeError, TraceError } from '../../ir/errors.ts';
import { pick, range } from '../../ir/shapes.ts';
import { Cell, unmarked } from '../cell.ts';
import { extendMessage, locate } from '../errors.ts';
import type { TieRule } from '../outline/outline.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { Trace } from '../tracing/trace.ts';
import type { FlatTree } from '../trees/flatten.ts';
import { recordCall, type RecordedCall, standInFor } from './call.ts';

/** A function recorded with stand-ins for the leaves of its argument that have derivatives. */
export interface Primal<X, R> {
  readonly input: FlatTree<X>;
  /** Which leaves those are. Their stand-ins are the graph's first inputs, `wrt`. */
  readonly active: readonly number[];
  readonly wrt: readonly number[];
  readonly operands: readonly Cell[];
  readonly call: RecordedCall<R>;
}

export function recordPrimal<X, R>(
  name: string,
  f: (x: X) => R,
  input: FlatTree<X>,
  ties: TieRule,
): Primal<X, R> {
  if (!input.leaves.some(({ dtype }) => isFloat(dtype))) {
    const problem = `${name}: the first argument, ${describe(input.rebuild(input.leaves))}, has no float tensor`;
    throw locate(new DTypeError(`${problem} to differentiate by.`));
  }
  const active = input.trainable().flatMap((trains, i) => (trains ? [i] : []));
  const cells = pick(input.cells, active);
  const withStandIns = (standIns: Tensor[], trace: Trace): R => {
    cells.forEach((cell, i) => {
      trace.session.differentiated.add(cell);
      trace.twins.set(cell, standIns[i].cell).set(standIns[i].cell, cell);
    });
    const leaves = [...input.leaves];
    active.forEach((leaf, i) => (leaves[leaf] = standIns[i]));
    try {
      return f(input.rebuild(leaves));
    } catch (error) {
      if (error instanceof TypeError && /private member|instance of class/.test(error.message)) {
        extendMessage(
          error,
          `. ${name} works on a copy of the model, which lacks #private members.`,
        );
      }
      throw error;
    }
  };
  const standIns = cells.map((cell) => standInFor(cell));
  const call = recordCall(standIns, withStandIns, { isDerivative: true, ties });
  return {
    input,
    active,
    wrt: range(0, active.length),
    operands: [...cells, ...call.captured],
    call,
  };
}

/** Refuses zero gradients that come of reading a model's weights past the copy that `f` was given. */
export function checkUsesArgument(
  name: string,
  { input, active, call }: Primal<unknown, unknown>,
  reached: readonly boolean[],
): void {
  const hasArrow = input.branches.some(
    ({ source, holdsLeaves }) => holdsLeaves && Object.hasOwn(source, 'forward'),
  );
  // Otherwise, taking some of the weights from the original is a way to hold them still.
  if (reached.includes(true) && !hasArrow) return;
  const unreached = new Set(active.filter((_, i) => !reached[i]));
  const captured = new Set(call.captured);
  const bypassed = input.places.find(
    ({ leaf, isInInstance }) =>
      isInInstance && unreached.has(leaf) && captured.has(input.leaves[leaf].cell),
  );
  if (!bypassed) return;
  throw locate(
    new TraceError(
      `${name}: the function reads '${bypassed.path}' from the original model, not from its ` +
        'argument, so its gradient would be zero. Write (m) => loss(m.forward(x)), and make ' +
        '`forward` a method rather than an arrow function.',
    ),
  );
}

/** The argument's tree, with `gradients` for the leaves that were reached. */
export function gradientTree<X>(
  { input, active }: Primal<X, unknown>,
  reached: readonly boolean[],
  gradients: readonly Cell[],
): X {
  const found = new Map(active.filter((_, i) => reached[i]).map((leaf, i) => [leaf, gradients[i]]));
  return input.wrap(
    input.cells.map((cell, leaf) => found.get(leaf) ?? Cell.filled(cell, 0)),
    input.cells.map((_, leaf) => ({ ...unmarked, missing: !found.has(leaf) })),
  );
}
