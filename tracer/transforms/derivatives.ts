import { describe } from '../../ir/describe.ts';
import { isFloat } from '../../ir/dtypes.ts';
import { DTypeError, ShapeError } from '../../ir/errors.ts';
import { sizeOf } from '../../ir/types.ts';
import { forwardMode } from '../../passes/forward.ts';
import { reverseMode, splitReverseMode } from '../../passes/reverse.ts';
import { Cell, unmarked } from '../cell.ts';
import { locate } from '../errors.ts';
import { tieAll, tieNone } from '../outline/outline.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { apply } from '../tracing/apply.ts';
import { flatten, flattenTiedIf, leavesByPath, type FlatTree } from '../trees/flatten.ts';
import { asTensors, directions } from './agreement.ts';
import { checkFunction } from './call.ts';
import { checkUsesArgument, gradientTree, recordPrimal } from './primal.ts';

/** A scalar, alone or with anything else that the caller wants back. */
export type Objective =
  Tensor | readonly [Tensor, ...unknown[]] | readonly unknown[] | { readonly loss: Tensor };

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
export function valueAndGrad<
  P = Tensor,
  Rest extends unknown[] = Tensor[],
  R extends Objective = Tensor,
>(f: (x: P, ...rest: Rest) => R): <X extends P>(x: X, ...rest: Rest) => [value: R, gradients: X] {
  checkFunction('valueAndGrad', f);
  return (x, ...rest) => differentiate('valueAndGrad', (standIn) => f(standIn, ...rest), x);
}

/**
 * A function that gives the gradient of `f` by its first argument, as a tree of the same form.
 * Frozen, integer and unused leaves get zeros, which optimisers pass over.
 */
export function grad<P = Tensor, Rest extends unknown[] = Tensor[]>(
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
