import { tabulate } from '../../ir/interpreter/arrays.ts';
import { pick } from '../../ir/shapes.ts';
import { isFloat } from '../../ir/dtypes.ts';
import { sizeOf } from '../../ir/types.ts';
import {
  batchGraph,
  forwardMode,
  interpret,
  printGraph,
  reverseMode,
  splitReverseMode,
  verifyGraph,
} from '../../passes/index.ts';
import { everyFloat } from '../fuzz/graphs.ts';
import { Random } from '../fuzz/random.ts';

export const f64 = (...shape) => ({ dtype: 'f64' as const, shape });

/** Floats stay clear of 0 and of ±1, where the ops have their kinks and poles. */
export function smoothData(types, random: Random, signed = true) {
  return types.map((type) => {
    if (!isFloat(type.dtype)) return random.data(type);
    const sign = () => (signed && random.chance(0.5) ? -1 : 1);
    return tabulate(type, () => sign() * (0.2 + 0.6 * random.uniform()));
  });
}

export function inner(xs, ys): number {
  return xs.reduce((sum, x, k) => x.reduce((total, a, i) => total + a * ys[k][i], sum), 0);
}

export function run(graph, inputs) {
  verifyGraph(graph);
  return interpret(graph, inputs);
}

function assertNear(t, actual, expected, what, graph) {
  const near =
    actual === expected || Math.abs(actual - expected) <= 1e-5 * (1 + Math.abs(expected));
  if (!near) t.fail(`${what} is ${actual}, not ${expected}, for\n${printGraph(graph)}`);
}

/** Both modes, and the split pullback, against a central difference in a random direction. */
export function checkDerivatives(
  t,
  graph,
  { seed = 0, signed = true, choice = everyFloat(graph) },
) {
  const random = new Random(seed);
  const { wrt, of } = choice;
  const inputs = smoothData(graph.inputs, random, signed);
  const direction = smoothData(pick(graph.inputs, wrt), random);
  const cotangents = smoothData(pick(graph.outputs, of), random);
  const h = 1e-6;
  const moved = (by) =>
    inputs.map((x, k) =>
      wrt.includes(k) ? x.map((a, i) => a + by * direction[wrt.indexOf(k)][i]) : x,
    );
  const [ahead, behind] = [h, -h].map((by) => pick(run(graph, moved(by)), of));
  const slopes = ahead.map((y, k) =>
    y.map((a, i) => (a === behind[k][i] ? 0 : (a - behind[k][i]) / (2 * h))),
  );
  const expected = inner(slopes, cotangents);
  const outputs = run(graph, inputs);
  const count = outputs.length;

  const forward = run(forwardMode(graph, choice).graph, [...inputs, ...direction]);
  assertNear(t, inner(forward.slice(count), cotangents), expected, 'Forward mode', graph);
  const reverse = run(reverseMode(graph, choice).graph, [...inputs, ...cotangents]);
  assertNear(t, inner(reverse.slice(count), direction), expected, 'Reverse mode', graph);
  const split = splitReverseMode(graph, choice);
  const saved = run(split.forward, inputs);
  t.deepEqual(run(split.backward, [...saved.slice(count), ...cotangents]), reverse.slice(count));
  for (const results of [forward, reverse, saved]) t.deepEqual(results.slice(0, count), outputs);
}

/** Batching a random choice of the inputs against a loop over the batch. */
export function checkBatching(t, graph, { seed = 0, signed = true, size = 3 }) {
  const random = new Random(seed);
  const always = random.int(0, graph.inputs.length - 1);
  const flags = graph.inputs.map((_, i) => i === always || random.chance(0.4));
  const batched = batchGraph(graph, size, flags).graph;
  const inputs = smoothData(batched.inputs, random, signed);
  const outputs = run(batched, inputs);
  const row = (x, { shape }, i) => x.subarray(i * sizeOf(shape), (i + 1) * sizeOf(shape));
  for (let i = 0; i < size; i++) {
    const member = inputs.map((x, k) => (flags[k] ? row(x, graph.inputs[k], i) : x));
    run(graph, member).forEach((y, k) => {
      const actual = row(outputs[k], graph.outputs[k], i);
      y.forEach((a, at) => {
        if (!Object.is(actual[at], a)) assertNear(t, actual[at], a, `Output ${k} of ${i}`, graph);
      });
    });
  }
  t.deepEqual(
    batched.outputs.map(({ shape }) => shape),
    graph.outputs.map(({ shape }) => [size, ...shape]),
  );
}

/** The graph, then its derivative in each mode and its batched form, each under every transform. */
export function checkNested(t, graph, options = {}) {
  const choice = everyFloat(graph);
  const everyInput = graph.inputs.map(() => true);
  for (const subject of [
    graph,
    reverseMode(graph, choice).graph,
    forwardMode(graph, choice).graph,
    batchGraph(graph, 2, everyInput).graph,
  ]) {
    checkDerivatives(t, subject, options);
    checkBatching(t, subject, options);
  }
}
