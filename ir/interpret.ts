import type { HostArray } from './dtypes.ts';
import { elementwise, type ElementwiseOp } from './elementwise.ts';
import { ShapeError } from './errors.ts';
import type { Graph, NodeOf, Value } from './graph.ts';
import { type Evaluator, type Evaluators, tabulate, zeros } from './interpreter/arrays.ts';
import { movementEvaluators } from './interpreter/movement.ts';
import { productEvaluators } from './interpreter/products.ts';
import { reductionEvaluators } from './interpreter/reductions.ts';
import { castScalar, scalarFunction } from './interpreter/scalar.ts';
import { atLengths, inputAxesOf } from './named.ts';
import type { Op } from './ops.ts';
import { definitionOf, forRoutines, type RoutineOp } from './routines/definitions.ts';
import { adjoinedStarts } from './tiling.ts';
import { formatType, sizeOf } from './types.ts';

/**
 * Runs a graph on the host, as the definition of what it means. Sums accumulate in f64, and each
 * result is rounded to its dtype. No array is written to, so an output may be one of `inputs`.
 * A graph with named axes needs their `lengths`.
 */
export function interpret(
  general: Graph,
  inputs: readonly HostArray[],
  lengths?: ReadonlyMap<string, number>,
): HostArray[] {
  const unknown = inputAxesOf(general).find(({ name }) => !lengths?.has(name));
  if (unknown) {
    throw new ShapeError(
      `interpret: give the length of '${unknown.name}' in a Map, after the inputs.`,
    );
  }
  const graph = lengths?.size ? atLengths(general, lengths) : general;
  if (inputs.length !== graph.inputs.length) {
    throw new ShapeError(
      `interpret: the graph takes ${graph.inputs.length} inputs, but got ${inputs.length}.`,
    );
  }
  graph.inputs.forEach((input, i) => {
    if (inputs[i].length === sizeOf(input.shape)) return;
    throw new ShapeError(
      `interpret: input ${i} is ${formatType(input)}, but got ${inputs[i].length} values.`,
    );
  });
  return run(graph, inputs);
}

/** Computes one node's results from its operands' values. */
export function evaluate<K extends Op>(
  node: NodeOf<K>,
  args: readonly HostArray[],
): readonly HostArray[] {
  const evaluator: Evaluator<K> = evaluators[node.op];
  const results = evaluator(args, node);
  return 'buffer' in results ? [results] : results;
}

function run(graph: Graph, inputs: readonly HostArray[]): HostArray[] {
  const lastUse = new Map<Value, number>();
  graph.nodes.forEach((node, i) => node.inputs.forEach((input) => lastUse.set(input, i)));
  for (const output of graph.outputs) lastUse.delete(output);

  const values = new Map(graph.inputs.map((input, i) => [input, inputs[i]]));
  const lookUp = (value: Value): HostArray => values.get(value)!;
  graph.nodes.forEach((node: NodeOf<Op>, i) => {
    const results = evaluate(node, node.inputs.map(lookUp));
    node.outputs.forEach((output, k) => values.set(output, results[k]));
    for (const input of node.inputs) if (lastUse.get(input) === i) values.delete(input);
  });
  return graph.outputs.map(lookUp);
}

const mapElements: Evaluator<ElementwiseOp> = (args, { op, inputs, outputs: [out] }) => {
  const f = scalarFunction(op, inputs[0].dtype);
  const [x, y] = args;
  if (args.length === 1) return tabulate(out, (i) => f(x[i]));
  if (args.length === 2) return tabulate(out, (i) => f(x[i], y[i]));
  return tabulate(out, (i) => f(...args.map((arg) => arg[i])));
};

const elementwiseEvaluators = Object.fromEntries(
  Object.keys(elementwise).map((op) => [op, mapElements]),
) as Record<ElementwiseOp, Evaluator<ElementwiseOp>>;

const scan: Evaluator<'scan'> = (args, { attrs, regions: [body], outputs }) => {
  const { length, consts, carries, reverse, stops } = attrs;
  const xs = args.slice(consts + carries);
  const ys = outputs.slice(carries).map(zeros);
  let state = args.slice(consts, consts + carries);
  for (let step = 0; step < length && (!stops || state.at(-1)![0]); step++) {
    const t = reverse ? length - 1 - step : step;
    const rows = xs.map((x) => x.subarray((t * x.length) / length, ((t + 1) * x.length) / length));
    const results = run(body, [...args.slice(0, consts), ...state, ...rows]);
    state = results.slice(0, carries);
    results.slice(carries).forEach((row, i) => ys[i].set(row, t * row.length));
  }
  return [...state, ...ys];
};

const evaluators: Evaluators<Op> = {
  ...elementwiseEvaluators,
  ...movementEvaluators,
  ...reductionEvaluators,
  ...productEvaluators,
  cast([x], { inputs, outputs: [out] }) {
    const cast = castScalar(inputs[0].dtype, out.dtype);
    return tabulate(out, (i) => cast(x[i]));
  },
  select: ([condition, x, y], { outputs: [out] }) =>
    tabulate(out, (i) => (condition[i] ? x[i] : y[i])),
  ...forRoutines<Evaluator<RoutineOp>>((args, node) => run(definitionOf(node), args)),
  check([x, holds], { attrs }) {
    if (holds.includes(0)) throw new RangeError(attrs.fault);
    return x;
  },
  adjoin(parts, { inputs, attrs, outputs: [out] }) {
    const starts = adjoinedStarts(
      inputs.map(({ shape }) => shape),
      attrs.unit,
    );
    const whole = zeros(out);
    parts.forEach((part, i) => whole.set(part, starts[i]));
    return whole;
  },
  separate([whole], { attrs: { shapes, unit } }) {
    const starts = adjoinedStarts(shapes, unit);
    return shapes.map((shape, i) => whole.subarray(starts[i], starts[i] + sizeOf(shape)));
  },
  blank: (_, { attrs }) => zeros(attrs),
  stopGradient: (args) => args,
  barrier: (args) => args,
  materialise: (args) => args,
  composite: (args, { regions: [body] }) => run(body, args),
  remat: (args, { regions: [body] }) => run(body, args),
  fused: (args, { regions: [body] }) => run(body, args),
  customVjp: (args, { attrs, regions: [forward] }) => run(forward, args).slice(0, attrs.results),
  cond: ([[predicate], ...args], { regions }) => run(regions[predicate ? 0 : 1], args),
  scan,
  loop(args, { attrs: { count, consts, stops }, regions: [body] }) {
    let state = args.slice(consts);
    for (let step = 0; step < count && (!stops || state.at(-1)![0]); step++)
      state = run(body, [...args.slice(0, consts), ...state]);
    return state;
  },
};
