import { buildGraph } from '../../ir/builder.ts';
import { describe } from '../../ir/describe.ts';
import { isFloat } from '../../ir/dtypes.ts';
import { TraceError } from '../../ir/errors.ts';
import type { Graph } from '../../ir/graph.ts';
import { range } from '../../ir/shapes.ts';
import type { TensorType } from '../../ir/types.ts';
import { reverseMode } from '../../passes/reverse.ts';
import { Cell } from '../cell.ts';
import { tieNone } from '../outline/outline.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { apply } from '../tracing/apply.ts';
import { isTracing } from '../tracing/context.ts';
import { record, type Recording } from '../tracing/record.ts';
import { flatten, type FlatTree, isTensor } from '../trees/flatten.ts';
import { directions } from './agreement.ts';
import { checkFunction, synchronous } from './call.ts';

/** A gradient for each argument, or null for none. With one argument, no list is needed. */
export type ArgumentGradients<Args extends unknown[]> =
  { readonly [Key in keyof Args]?: Args[Key] | null } | Args[0];

type Rule = (...args: unknown[]) => [unknown, (cotangent: unknown) => unknown];

/**
 * `f` with a reverse-mode derivative of your own: either `backward(cotangent, args, result)`, or a
 * pullback that `f` returns beside its result, as `vjp` does.
 */
export function customVjp<Args extends unknown[] = Tensor[], R = Tensor>(
  f: (...args: Args) => R,
  backward: (cotangent: R, args: Args, result: R) => ArgumentGradients<NoInfer<Args>>,
): (...args: Args) => R;
export function customVjp<Args extends unknown[] = Tensor[], R = Tensor>(
  f: (...args: Args) => readonly [R, (cotangent: R) => ArgumentGradients<NoInfer<Args>>],
): (...args: Args) => R;
export function customVjp(
  f: (...args: unknown[]) => unknown,
  backward?: (cotangent: unknown, args: unknown[], result: unknown) => unknown,
): (...args: unknown[]) => unknown {
  checkFunction('customVjp', f);
  if (backward !== undefined) checkFunction('customVjp', backward);
  const rule: Rule = (...args) => {
    const result = synchronous(f(...args));
    if (backward) return [result, (cotangent) => backward(cotangent, args, result)];
    if (Array.isArray(result) && typeof result[1] === 'function') return [result[0], result[1]];
    throw new TypeError(
      'customVjp: either pass backward(cotangent, args, result) as well, or have the function ' +
        `return [result, pullback]; it returned ${describe(result)}.`,
    );
  };
  return (...args) => (isTracing() ? applyRule(rule, args) : rule(...args)[0]);
}

function applyRule(rule: Rule, args: unknown[]): unknown {
  const input = flatten(args, tieNone);
  let output!: FlatTree<unknown>;
  let pullback!: Recording;
  // The pullback is recorded inside the forward pass, so whatever it captures is a residual.
  const forward = record(input.cells, (parameters) => {
    const [result, pull] = rule(...input.wrap(parameters));
    output = flatten(result, tieNone);
    pullback = record(output.cells, (cotangents) =>
      gradientCells(input, args, pull(output.wrap(cotangents))),
    );
    return [...output.cells, ...pullback.captured];
  });
  if (pullback.aliases.length > 0) {
    throw new TraceError(
      'customVjp: the backward function may not assign, or draw random numbers.',
    );
  }
  const residuals = pullback.captured.length;
  const regions = regionsFor(
    forward.graph,
    pullback.graph,
    output.leaves.length,
    input.leaves.length,
  );
  const results = forward.graph.outputs.length - residuals;
  const cells = apply(
    'customVjp',
    [...input.cells, ...forward.captured],
    (b, values) => b.emit('customVjp', values, { results }, regions),
    {
      aliases: forward.aliases.map(({ input, output }) => ({ input, output: output - residuals })),
    },
  );
  return output.wrap(cells);
}

function gradientCells(input: FlatTree<unknown[]>, args: unknown[], given: unknown): Cell[] {
  const isBare = args.length === 1 && !(Array.isArray(given) && isTensor(args[0]));
  const gradients = isBare ? [given] : given;
  if (!Array.isArray(gradients) || gradients.length > args.length || given === undefined) {
    throw new TypeError(
      `customVjp: the backward function must return a gradient, or null, for each of the ` +
        `${args.length} arguments; got ${describe(given)}.`,
    );
  }
  const supplied = new Set(flatten(gradients, tieNone).paths);
  const positions = input.paths.flatMap((path, i) => (supplied.has(path) ? [i] : []));
  const cells = directions('customVjp: the gradient', input, positions, gradients);
  return input.cells.map((type, i) => cells[positions.indexOf(i)] ?? Cell.filled(type, 0));
}

/**
 * Arranges `forward`, which gives (...results, ...residuals, ...assigned values), and `pullback`,
 * which takes (...cotangents, ...residuals), as the op's regions. The user's rule covers only the
 * arguments, so tensors that were closed over get their ordinary derivative.
 */
function regionsFor(forward: Graph, pullback: Graph, results: number, args: number): Graph[] {
  const residuals = forward.outputs.slice(results, pullback.inputs.length);
  const outputs = forward.outputs.toSpliced(results, residuals.length);
  const floats = (types: readonly TensorType[], from: number): number[] =>
    range(from, types.length).filter((i) => isFloat(types[i].dtype));
  const [wrt, of] = [floats(forward.inputs, args), floats(outputs, 0)];
  const ordinary = wrt.length > 0 ? reverseMode({ ...forward, outputs }, { wrt, of }) : undefined;
  const kept = ordinary?.reached.includes(true) ? forward.inputs : [];

  const backward = buildGraph([...residuals, ...kept, ...outputs], (b, values) => {
    const cotangents = values.slice(residuals.length + kept.length);
    const operands = values.slice(residuals.length, residuals.length + kept.length);
    const own = b.inline(pullback, [
      ...cotangents.slice(0, results),
      ...values.slice(0, residuals.length),
    ]);
    const derived =
      kept.length > 0
        ? b
            .inline(ordinary!.graph, [...operands, ...of.map((i) => cotangents[i])])
            .slice(outputs.length)
        : [];
    return forward.inputs.map((type, i) => own[i] ?? derived[wrt.indexOf(i)] ?? b.full(type, 0));
  });
  return [{ ...forward, outputs: [...outputs, ...residuals, ...kept] }, backward];
}
