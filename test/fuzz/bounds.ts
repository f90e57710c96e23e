import { type HostArray, isFloat } from '../../ir/dtypes.ts';
import { isElementwise } from '../../ir/elementwise.ts';
import type { Graph, Node, NodeOf, Value } from '../../ir/graph.ts';
import { evaluate } from '../../ir/interpret.ts';
import { zeros } from '../../ir/interpreter/arrays.ts';
import { lanes } from '../../ir/interpreter/reductions.ts';
import type { Op } from '../../ir/ops.ts';
import { definitionOf } from '../../ir/routines/definitions.ts';
import { stridedView } from '../../ir/strided.ts';
import {
  afterRounding,
  type Balls,
  exact,
  isCoarse,
  isOrdered,
  precisionOf,
  unknown,
  workingPrecisionOf,
} from './balls.ts';
import { pointwiseRadii } from './pointwise-bounds.ts';

/**
 * Interprets a graph of traced ops with a running error analysis, so that no fixed tolerance has
 * to cover cancellation, long sums, or a comparison that rounding could turn.
 */
export function interpretWithBounds(graph: Graph, inputs: readonly Balls[]): Balls[] {
  const known = new Map(graph.inputs.map((input, i) => [input, inputs[i]]));
  const lookUp = (value: Value): Balls => known.get(value)!;
  for (const node of graph.nodes) {
    const results = resultsOf(node, node.inputs.map(lookUp));
    node.outputs.forEach((output, i) => known.set(output, results[i]));
  }
  return graph.outputs.map(lookUp);
}

const valuesOf = (args: readonly Balls[]): HostArray[] => args.map((arg) => arg.values);

function resultsOf(node: Node, args: readonly Balls[]): readonly Balls[] {
  if (node.op === 'barrier') return args;
  if (node.op === 'scan') return scan(node, args);
  if (node.op === 'attention' || node.op === 'attentionGrad' || node.op === 'dequantise') {
    const results = interpretWithBounds(definitionOf(node), args);
    // A kernel skips hidden blocks, where the definition takes 0 times an infinity or NaN.
    return results.map(({ values, radii }) => ({
      values,
      radii: radii.map((r, i) => (Number.isNaN(values[i]) ? Infinity : r)),
    }));
  }
  if (node.op === 'cond') {
    const [{ values, radii }, ...operands] = args;
    const results = interpretWithBounds(node.regions[values[0] ? 0 : 1], operands);
    return radii[0] > 0 ? valuesOf(results).map(unknown) : results;
  }
  if (node.regions.length > 0) return interpretWithBounds(node.regions[0], args);
  const [values] = evaluate(node as NodeOf<Op>, valuesOf(args));
  if (args.length === 0) return [exact(values)];
  const radii = radiiOf(
    node,
    node.op === 'matmul' ? withActivationsRounded(node, args) : args,
    values,
  );
  const slack = isFloat(node.outputs[0].dtype) ? (r: number) => r : (r: number) => r && Infinity;
  return [{ values, radii: radii.map((r) => (Number.isNaN(r) ? Infinity : slack(r))) }];
}

/** Beside quantised weights, a row is rounded to 16 bits of its greatest element. */
function withActivationsRounded({ inputs }: Node, args: readonly Balls[]): Balls[] {
  return args.map(({ values, radii }, i) => {
    if (stridedView(inputs[1 - i]).base.node?.op !== 'dequantise') return args[i];
    const peak = Float64Array.from(values).reduce((most, x) => Math.max(most, Math.abs(x)), 0);
    return { values, radii: radii.map((r) => r + peak * 2 ** -15) };
  });
}

function scan({ attrs, regions, outputs }: NodeOf<'scan'>, args: readonly Balls[]): Balls[] {
  const { length, consts, carries, reverse, stops } = attrs;
  const ys = outputs.slice(carries).map((y) => exact(zeros(y)));
  let state = args.slice(consts, consts + carries);
  for (let step = 0; step < length; step++) {
    if (stops && state.at(-1)!.radii[0] > 0) return valuesOf(state).map(unknown);
    if (stops && !state.at(-1)!.values[0]) break;
    const t = reverse ? length - 1 - step : step;
    const rowOf = ({ values, radii }: Balls): Balls => {
      const [start, end] = [(t * values.length) / length, ((t + 1) * values.length) / length];
      return { values: values.subarray(start, end), radii: radii.subarray(start, end) };
    };
    const rows = args.slice(consts + carries).map(rowOf);
    const results = interpretWithBounds(regions[0], [...args.slice(0, consts), ...state, ...rows]);
    state = results.slice(0, carries);
    ys.map(rowOf).forEach((row, i) => {
      row.values.set(results[carries + i].values);
      row.radii.set(results[carries + i].radii);
    });
  }
  return [...state, ...ys];
}

/** Runs a node in f64 on other arrays, with some attributes changed. */
function inF64(node: Node, args: readonly HostArray[], attrs: object = {}): Float64Array {
  const outputs = node.outputs.map(({ shape }) => ({ dtype: 'f64', shape }));
  const inputs = node.inputs.map(({ shape }) => ({ dtype: 'f64', shape }));
  const widened = { ...node, inputs, outputs, attrs: { ...node.attrs, ...attrs } } as NodeOf<Op>;
  return evaluate(widened, args)[0] as Float64Array;
}

function each(
  { values, radii }: Balls,
  f: (value: number, radius: number) => number,
): Float64Array {
  return radii.map((radius, i) => f(values[i], radius));
}

function radiiOf(node: Node, args: readonly Balls[], values: HostArray): Float64Array {
  const [x, y] = args;
  const radii = args.map((arg) => arg.radii);
  if (isElementwise(node.op) || node.op === 'cast') {
    return pointwiseRadii(node as NodeOf<'cast'>, args, values);
  }
  switch (node.op) {
    case 'select':
      return x.radii.map((r, i) => (r > 0 ? Infinity : radii[x.values[i] ? 1 : 2][i]));
    case 'pad':
      return inF64(node, radii, { value: 0 });
    case 'gather':
    case 'scatterAdd':
      if (y.radii.includes(Infinity)) return unknown(values).radii;
      return node.op === 'gather' ? inF64(node, [x.radii, y.values]) : ofSum(node, args, values);
    case 'scatter':
      return y.radii.includes(Infinity)
        ? unknown(values).radii
        : inF64(node, [x.radii, y.values, radii[2]]);
    case 'cumSum':
    case 'fold':
      return ofSum(node, args, values);
    case 'reduce':
      if (node.attrs.kind === 'sum') return ofSum(node, args, values);
      return node.attrs.kind === 'prod' ? ofProduct(node, x, values) : ofExtreme(node, x, values);
    case 'maxPool':
      return ofExtreme(node, x, values);
    case 'argReduce': {
      const { starts, within } = lanes(node.inputs[0].shape, node.attrs.axes);
      return Float64Array.from(starts, (start, i) =>
        Number(!within.every((j) => isOrdered(x, start + within[values[i]], x, start + j))),
      );
    }
    case 'argSort': {
      const { starts, within } = lanes(node.inputs[0].shape, [node.attrs.axis]);
      const result = new Float64Array(values.length);
      for (const start of starts) {
        const sorted = within.map((j) => start + within[values[start + j]]);
        const isSure = sorted.every((at, j) => j === 0 || isOrdered(x, sorted[j - 1], x, at));
        for (const j of within) result[start + j] = Number(!isSure);
      }
      return result;
    }
    case 'matmul':
    case 'conv':
    case 'convTranspose':
    case 'convWeightGrad':
      return ofContraction(node, args, values);
    default:
      return inF64(node, radii);
  }
}

/** A sum of `terms` numbers whose magnitudes add up to `mass` may round that often, in any order. */
function accumulated(
  node: Node,
  args: readonly Balls[],
  values: HostArray,
  { inherited, mass, terms, ideal }: Record<'inherited' | 'mass' | 'terms' | 'ideal', Float64Array>,
): Float64Array {
  const { dtype } = node.outputs[0];
  if (!isFloat(dtype)) return inherited;
  const { epsilon, tiny } = workingPrecisionOf(dtype);
  const coarse = args.every((arg) => arg.values.every(isCoarse));
  return inherited.map((radius, i) => {
    if (!(mass[i] + radius < precisionOf(dtype).huge)) return Infinity;
    const isExact = coarse && radius === 0 && mass[i] < 2 ** 15 && ideal[i] === values[i];
    const rounding = isExact || mass[i] === 0 ? 0 : terms[i] * (epsilon * mass[i] + tiny);
    return afterRounding(values[i], radius + rounding, dtype);
  });
}

function ofSum(node: Node, args: readonly Balls[], values: HostArray): Float64Array {
  const sum = (f: (value: number, radius: number) => number): Float64Array =>
    inF64(
      node,
      args.map((arg, i) => (i === 1 ? arg.values : each(arg, f))),
    );
  const inherited = sum((_, radius) => radius);
  const mass = sum((value) => (Number.isFinite(value) ? Math.abs(value) : 0));
  const [terms, ideal] = [sum(() => 1), sum((value) => value)];
  return accumulated(node, args, values, { inherited, mass, terms, ideal });
}

function ofContraction(node: Node, args: readonly Balls[], values: HostArray): Float64Array {
  // Whether padding is multiplied or skipped is a backend's choice, and only these tell them apart.
  const isFinite = (arg: Balls): boolean => each(arg, (x, r) => x + r).every(Number.isFinite);
  if (node.op !== 'matmul' && !args.every(isFinite)) return unknown(values).radii;
  const product = (f: (value: number, radius: number) => number): Float64Array =>
    inF64(
      node,
      args.map((arg) => each(arg, f)),
    );
  const mass = product((value) => Math.abs(value) || 0);
  const inherited = product((value, r) => (Math.abs(value) || 0) + r).map((m, i) => m - mass[i]);
  const [terms, ideal] = [product(() => 1), product((value) => value)];
  return accumulated(node, args, values, { inherited, mass, terms, ideal });
}

function ofProduct(node: Node, x: Balls, values: HostArray): Float64Array {
  const { dtype } = node.outputs[0];
  if (!isFloat(dtype)) return inF64(node, [x.radii], { kind: 'sum' });
  const { epsilon, tiny, huge } = workingPrecisionOf(dtype);
  const product = (f: (magnitude: number, radius: number) => number): Float64Array =>
    inF64(node, [each(x, (value, radius) => f(Math.abs(value), radius))]);
  const [mass, most] = [product((m) => m), product((m, r) => (m + r) * (1 + 2 * epsilon))];
  const [peak, trough] = [
    product((m, r) => Math.max(m + r, 1)),
    product((m) => Math.min(m || 1, 1)),
  ];
  return most.map((bound, i) => {
    const staysInRange = peak[i] < huge && trough[i] > tiny && bound < precisionOf(dtype).huge;
    return staysInRange ? afterRounding(values[i], bound - mass[i], dtype) : Infinity;
  });
}

function ofExtreme(node: Node, x: Balls, values: HostArray): Float64Array {
  const widest = inF64(node, [x.radii], { kind: 'max' });
  const [low, high] = [-1, 1].map((sign) => inF64(node, [each(x, (value, r) => value + sign * r)]));
  return widest.map((radius, i) => {
    if (radius <= 0 || radius === Infinity) return Math.max(radius, 0);
    return Math.max(high[i] - values[i], values[i] - low[i]) || 0;
  });
}
