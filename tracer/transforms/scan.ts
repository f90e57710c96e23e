import { describe } from '../../ir/describe.ts';
import { ShapeError, TraceError } from '../../ir/errors.ts';
import { omit, pick, range } from '../../ir/shapes.ts';
import { isBelow } from '../../ir/sizes/order.ts';
import { formatType, maxElements } from '../../ir/types.ts';
import { locate } from '../errors.ts';
import { checkOptions, isCount } from '../ops/arguments.ts';
import { isLeaf } from '../outline/leaf.ts';
import { tieInLayers, tieNone } from '../outline/outline.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { apply } from '../tracing/apply.ts';
import { flatten, type FlatTree } from '../trees/flatten.ts';
import { asTensors, leavesLike } from './agreement.ts';
import { checkFunction, recordCall, standInFor, synchronous } from './call.ts';
import { fuse } from './regions.ts';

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
  return recordLoop('scan', f, carry, xs, options);
}

export interface WhileOptions {
  /** It stops after this many turns, whatever the condition says. A reverse derivative needs it. */
  readonly maxTurns?: number;
}

/**
 * Applies `body` to the carry for as long as `condition` of it, a bool scalar, is true, and gives the
 * last carry. Neither is traced again for each turn.
 */
export function whileLoop(
  condition: (carry: Tensor) => Tensor,
  body: (carry: Tensor) => Tensor,
  carry: Tensor | number,
  options?: WhileOptions,
): Tensor;
export function whileLoop<Carry>(
  condition: (carry: Carry) => Tensor,
  body: (carry: Carry) => NoInfer<Carry>,
  carry: Carry,
  options?: WhileOptions,
): Carry;
export function whileLoop<Carry>(
  condition: (carry: Carry) => Tensor,
  body: (carry: Carry) => Carry,
  carry: Carry,
  options: WhileOptions = {},
): Carry {
  for (const f of [condition, body]) checkFunction('whileLoop', f);
  checkOptions('whileLoop', options, ['maxTurns']);
  const { maxTurns = maxElements } = options;
  if (!isCount(maxTurns) || isBelow(maxElements, maxTurns)) {
    throw new RangeError(
      `whileLoop: maxTurns must be a whole number from 0 to ${maxElements}, not ${describe(maxTurns)}.`,
    );
  }
  const withVerdict = (state: Carry): [Carry, Tensor] => {
    const verdict = synchronous(condition(state));
    if (isLeaf(verdict) && verdict.dtype === 'bool' && verdict.size === 1)
      return [state, verdict.reshape([])];
    const given = isLeaf(verdict) ? formatType(verdict) : describe(verdict);
    throw locate(
      new TraceError(
        `whileLoop: the condition must give one bool as a tensor, such as x.lt(1).all(), not ${given}.`,
      ),
    );
  };
  const first = flatten(asTensors(carry), tieInLayers);
  const turn = ([state]: [Carry, Tensor]): [[Carry, Tensor], null] => {
    const next = leavesLike(
      first,
      synchronous(body(state)),
      'whileLoop: the new carry',
      'the first carry',
    );
    return [withVerdict(first.rebuild(next)), null];
  };
  return fuse(
    () =>
      recordLoop('whileLoop', turn, withVerdict(asTensors(carry)), null, {
        length: maxTurns,
      })[0][0],
  );
}

/** The last carry of a `whileLoop` says whether it goes on. */
function recordLoop<Carry, X, Y>(
  name: 'scan' | 'whileLoop',
  f: (carry: Carry, x: X) => readonly [Carry, Y],
  carry: Carry,
  xs: X,
  options: ScanOptions,
): [Carry, Y] {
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
    ...(name === 'whileLoop' && { stops: true }),
  };
  const cells = apply(
    name,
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
