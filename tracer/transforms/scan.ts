import { describe } from '../../ir/describe.ts';
import { ShapeError, TraceError } from '../../ir/errors.ts';
import { omit, pick, range } from '../../ir/shapes.ts';
import { formatType } from '../../ir/types.ts';
import { locate } from '../errors.ts';
import { checkOptions, isCount } from '../ops/arguments.ts';
import { tieInLayers, tieNone } from '../outline/outline.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { apply } from '../tracing/apply.ts';
import { flatten, type FlatTree } from '../trees/flatten.ts';
import { asTensors, leavesLike } from './agreement.ts';
import { checkFunction, recordCall, standInFor, synchronous } from './call.ts';

export interface ScanOptions {
  /** The number of steps, where `xs` holds no tensor to tell it. */
  readonly length?: number;
  /** Goes from the last step to the first. `ys` stay in the order of `xs`. */
  readonly reverse?: boolean;
}

/**
 * Loops over the first axis of `xs`, passing `carry` from step to step, and stacks each step's `y`.
 * `f` is traced once, however many steps there are.
 */
export function scan<X, Y>(
  f: (carry: Tensor, x: X) => readonly [Tensor, Y],
  carry: Tensor | number,
  xs: X,
  options?: ScanOptions,
): [carry: Tensor, ys: Y];
export function scan<Carry, X, Y>(
  f: (carry: Carry, x: X) => readonly [NoInfer<Carry>, Y],
  carry: Carry,
  xs: X,
  options?: ScanOptions,
): [carry: Carry, ys: Y];
export function scan<Carry, X, Y>(
  f: (carry: Carry, x: X) => readonly [Carry, Y],
  carry: Carry,
  xs: X,
  options: ScanOptions = {},
): [Carry, Y] {
  checkFunction('scan', f);
  checkOptions('scan', options, ['length', 'reverse']);
  const state = flatten(asTensors(carry), tieInLayers);
  const sequence = flatten(xs);
  const length = stepCount(sequence, options.length);
  const carries = state.leaves.length;
  const parameters = carries + sequence.leaves.length;

  const step = (standIns: Tensor[]): [Tensor[], Y] => {
    const result = synchronous(
      f(state.rebuild(standIns), sequence.rebuild(standIns.slice(carries))),
    );
    if (!Array.isArray(result) || result.length !== 2) {
      throw new TypeError(`scan: the function must return [carry, y], not ${describe(result)}.`);
    }
    return [leavesLike(state, result[0], 'scan: the new carry', 'the first carry'), result[1]];
  };
  const call = recordCall(
    [
      // A gradient that starts out missing does not stay so.
      ...state.cells
        .map((cell) => standInFor(cell))
        .map((s) => ({ ...s, marks: { ...s.marks!, missing: false } })),
      ...sequence.cells.map((cell) => standInFor(cell, cell.shape.slice(1))),
    ],
    step,
    { ties: tieNone },
  );
  if (call.aliases.some(({ input }) => input >= carries && input < parameters)) {
    throw locate(new TraceError('scan: a step may not assign to its slice of xs. Return it as y.'));
  }

  // What the steps assign outside is carried along too.
  const assigned = call.aliases.filter(({ input }) => input >= parameters);
  const assignedInputs = assigned.map(({ input }) => input);
  const operands = [...state.cells, ...sequence.cells, ...call.captured];
  const consts = omit(range(0, operands.length), assignedInputs).slice(parameters);
  const inputOrder = [...consts, ...assignedInputs, ...range(0, parameters)];
  const outputOrder = [
    ...assigned.map(({ output }) => output),
    ...range(0, call.result.leaves.length),
  ];
  const body = {
    ...call.graph,
    inputs: pick(call.graph.inputs, inputOrder),
    outputs: pick(call.graph.outputs, outputOrder),
  };
  const attrs = {
    length,
    consts: consts.length,
    carries: assigned.length + carries,
    reverse: options.reverse ?? false,
  };
  const cells = apply(
    'scan',
    pick(operands, inputOrder),
    (b, values) => b.emit('scan', values, attrs, [body]),
    {
      aliases: assigned.map((_, i) => ({ input: consts.length + i, output: i })),
      checksFinite: call.checksFinite,
    },
  );
  const [last, ys] = call.wrap(cells.slice(assigned.length));
  return [state.rebuild(last), ys];
}

function stepCount({ leaves }: FlatTree<unknown>, given: number | undefined): number {
  const lengths = new Set([
    ...leaves.map(({ shape }) => shape[0]),
    ...(given === undefined ? [] : [given]),
  ]);
  const [length] = lengths;
  if (lengths.size === 1 && isCount(length)) return length;
  const found = [...leaves.map(formatType), ...(given === undefined ? [] : [`length ${given}`])];
  throw locate(
    new ShapeError(
      'scan: needs one number of steps, from the first axis of each tensor of xs or from ' +
        `{ length }; got ${found.join(', ') || 'neither'}.`,
    ),
  );
}
