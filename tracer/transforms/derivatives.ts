import { DTypeError, ShapeError } from '../../ir/errors.ts';
import { pick, range } from '../../ir/shapes.ts';
import { formatType, isFloat, sameShape, sizeOf } from '../../ir/types.ts';
import { forwardMode } from '../../passes/forward.ts';
import { reverseMode, splitReverseMode } from '../../passes/reverse.ts';
import { full } from '../creation.ts';
import { describe, extendMessage, locate, TraceError } from '../errors.ts';
import { Cell, unmarked } from '../execution/cell.ts';
import type { Tensor } from '../tensor.ts';
import { apply } from '../tracing/apply.ts';
import { flatten, flattenTiedIf, leavesByPath, type FlatTree } from '../trees/flatten.ts';
import { tieAll, tieNone, type TieRule } from '../trees/outline.ts';
import { asTensors } from './agreement.ts';
import { checkFunction, recordCall, standInFor, type RecordedCall } from './call.ts';

/** A scalar, alone or with anything else that the caller wants back. */
export type Objective =
  Tensor | readonly [Tensor, ...unknown[]] | readonly unknown[] | { readonly loss: Tensor };

/** A function recorded with stand-ins for the leaves of its argument that have derivatives. */
interface Primal<X, R> {
  readonly input: FlatTree<X>;
  /** Which leaves those are. Their stand-ins are the graph's first inputs, `wrt`. */
  readonly active: readonly number[];
  readonly wrt: readonly number[];
  readonly operands: readonly Cell[];
  readonly call: RecordedCall<R>;
}

function recordPrimal<X, R>(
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
  const withStandIns = (standIns: Tensor[]): R => {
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
function checkUsesArgument(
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
function gradientTree<X>(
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

function lossPosition(name: string, result: FlatTree<unknown>): number {
  const place = result.places.find(({ path }) => ['', '0', 'loss'].includes(path));
  const loss = place && result.leaves[place.leaf];
  if (loss && isFloat(loss.dtype) && sizeOf(loss.shape) === 1) return place.leaf;
  const got = describe(loss ?? result.rebuild(result.leaves));
  const Mistake = loss && !isFloat(loss.dtype) ? DTypeError : ShapeError;
  throw locate(
    new Mistake(
      `${name}: the function must return a float scalar, or [scalar, ...] or { loss, ... }; ` +
        `got ${got}. Reduce it with sum() or mean(), or use vjp or jacobian.`,
    ),
  );
}

function differentiate<X, R>(name: string, f: (x: X) => R, x: X): [R, X] {
  const primal = recordPrimal(name, f, flatten(asTensors(x)), tieAll);
  const { call, wrt, operands } = primal;
  const loss = lossPosition(name, call.result);
  const { graph, reached } = reverseMode(call.graph, { wrt, of: [loss] });
  checkUsesArgument(name, primal, reached);
  const count = call.graph.outputs.length;
  const cells = apply(
    name,
    operands,
    (b, values) =>
      b
        .inline(graph, [...values, b.full(call.graph.outputs[loss], 1)])
        .filter((_, i) => i < count || reached[i - count]),
    call,
  );
  return [call.wrap(cells), gradientTree(primal, reached, cells.slice(count))];
}

/**
 * A function that gives `f`'s result and its gradient by the first argument, which may be any tree.
 * `f` returns a scalar, `[scalar, ...extras]` or `{ loss, ...extras }`.
 */
export function valueAndGrad<P = Tensor, Rest extends unknown[] = [], R extends Objective = Tensor>(
  f: (x: P, ...rest: Rest) => R,
): <X extends P>(x: X, ...rest: Rest) => [value: R, gradients: X] {
  checkFunction('valueAndGrad', f);
  return (x, ...rest) => differentiate('valueAndGrad', (standIn) => f(standIn, ...rest), x);
}

/**
 * A function that gives the gradient of `f` by its first argument, as a tree of the same form.
 * Frozen, integer and unused leaves get zeros, which optimisers pass over.
 */
export function grad<P = Tensor, Rest extends unknown[] = []>(
  f: (x: P, ...rest: Rest) => Objective,
): <X extends P>(x: X, ...rest: Rest) => X {
  checkFunction('grad', f);
  return (x, ...rest) => differentiate('grad', (standIn) => f(standIn, ...rest), x)[1];
}

/** `f(x)`, and a function from a cotangent of that to one of `x`. It can be called many times. */
export function vjp<X, R>(f: (x: X) => R, x: X): [y: R, pullback: (cotangent?: R | number) => X] {
  checkFunction('vjp', f);
  const primal = recordPrimal('vjp', f, flatten(asTensors(x)), tieNone);
  const { call, wrt, operands } = primal;
  const of = floatPositions(call.result);
  const { forward, backward, reached } = splitReverseMode(call.graph, { wrt, of });
  checkUsesArgument('vjp', primal, reached);
  const cells = apply('vjp', operands, (b, values) => b.inline(forward, values), call);
  const residuals = cells.slice(call.graph.outputs.length);
  const pullback = (cotangent: R | number = 1): X => {
    const seeds = directions('pullback: the cotangent', call.result, of, cotangent);
    const gradients = apply(
      'pullback',
      [...residuals, ...seeds],
      (b, values) => b.inline(backward, values).filter((_, i) => reached[i]),
      { checksFinite: call.checksFinite },
    );
    return gradientTree(primal, reached, gradients);
  };
  return [call.wrap(cells), pullback];
}

/** `f(x)`, and its derivative in the direction `dx`, a tree like `x`. */
export function jvp<X, R>(f: (x: X) => R, x: X, dx: NoInfer<X> | number): [y: R, dy: R] {
  checkFunction('jvp', f);
  const given = leavesByPath(dx);
  const input = flattenTiedIf(
    asTensors(x),
    (path, firstPath) => !given.has(path) || given.get(path) === given.get(firstPath),
  );
  const { active, wrt, operands, call } = recordPrimal('jvp', f, input, tieAll);
  const of = floatPositions(call.result);
  const { graph } = forwardMode(call.graph, { wrt, of });
  const seeds = directions('jvp: the tangent', input, active, dx);
  const cells = apply('jvp', [...operands, ...seeds], (b, values) => b.inline(graph, values), call);
  const tangents = call.result.cells.map((type, i) =>
    of.includes(i) ? cells[call.graph.outputs.length + of.indexOf(i)] : Cell.filled(type, 0),
  );
  const plain = tangents.map(() => unmarked);
  return [call.wrap(cells), call.result.wrap(tangents, plain)];
}

/** The same values, as constants: no derivative passes through them. */
export function stopGradient<T>(tree: T): T {
  const flat = flatten(tree);
  const stopped = apply('stopGradient', flat.cells, (b, values) =>
    values.map((value) => b.op('stopGradient', [value], {})),
  );
  return flat.wrap(stopped);
}

function floatPositions({ leaves }: FlatTree<unknown>): number[] {
  return leaves.flatMap(({ dtype }, i) => (isFloat(dtype) ? [i] : []));
}

/** What `given` holds for some leaves of `tree`, checked against them. A number fits a lone scalar. */
export function directions(
  what: string,
  tree: FlatTree<unknown>,
  positions: readonly number[],
  given: unknown,
): Cell[] {
  const leaves = pick(tree.leaves, positions);
  if (typeof given === 'number' && leaves.length === 1 && leaves[0].size === 1) {
    return [full(leaves[0].shape, given, leaves[0].dtype).cell];
  }
  return tree.match(given, what, [...positions]).map((direction, i) => {
    const { shape, dtype } = leaves[i];
    if (sameShape(direction.shape, shape)) return direction.cast(dtype).cell;
    const path = tree.paths[positions[i]];
    const problem = `is ${formatType(direction)}, but must be ${formatType(leaves[i])}`;
    throw locate(new ShapeError(`${what}${path && ` at '${path}'`} ${problem}.`));
  });
}
