import test from 'ava';
import fc from 'fast-check';
import { isElementwise } from '../../ir/elementwise.ts';
import { pick } from '../../ir/shapes.ts';
import { pullbacks } from '../../passes/derivatives/pullbacks.ts';
import {
  batchGraph,
  buildGraph,
  forwardMode,
  GraphError,
  optimise,
  parseGraph,
  printGraph,
  reverseMode,
  type Graph,
} from '../../passes/index.ts';
import { hasNode, prune } from '../../passes/subgraph.ts';
import { Draft } from '../fuzz/draft.ts';
import { everyFloat, graphOf, recipes } from '../fuzz/graphs.ts';
import { plainMoves } from '../fuzz/moves.ts';
import { Random } from '../fuzz/random.ts';
import {
  checkBatching,
  checkDerivatives,
  checkNested,
  f64,
  inner,
  run,
  smoothData,
} from './checks.ts';

/** Makes small graphs of f64 inputs, which finite differences can check. */
class SmoothDraft extends Draft {
  length = () => this.random.pick([1, 2, 2, 3, 4, 5]);
  dtype = (among = ['f64']) => (among.includes('f64') ? 'f64' : among[0]);
  scalar = () => 1;
  like = (dtype, shape) => this.input({ dtype, shape });
}

/** What a finite difference would measure is not what these are meant to give. */
const notByDifferences = ['cast', 'stopGradient', 'dequantise'];

for (const [op, move] of Object.entries(plainMoves)) {
  test(`${op}: derivatives and batching, nested`, (t) => {
    for (let seed = 0; seed < (isElementwise(op) ? 2 : 10); seed++) {
      const d = new SmoothDraft({ float: 'f64', large: false }, 0);
      d.random = new Random(seed);
      const first = d.input(f64(...d.shape(seed % 5, 100)));
      d.play(move, seed);
      const graph = prune(d.b.finish([d.pool.at(-1) ?? first]));
      const options = { seed, signed: !['sqrt', 'log', 'pow'].includes(op) };
      if (notByDifferences.includes(op)) checkBatching(t, graph, options);
      else checkNested(t, graph, options);
    }
  });
}

const rnnStep = buildGraph([f64(3, 3), f64(3), f64(2, 3), f64(2, 3)], (b, [w, bias, h, x]) => {
  const mixed = b.add(b.matmul(h, b.transpose(w, [1, 0])), b.matmul(x, b.map('sin', w)));
  const next = b.map('tanh', b.add(b.add(mixed, b.matmul(x, w)), bias));
  return [next, b.mul(next, h)];
});
const scanAttrs = { length: 4, consts: 2, carries: 1, reverse: false };
const rnnOf = (step, attrs = {}) =>
  buildGraph(
    [f64(3, 3), f64(3), f64(2, 3), f64({ ...scanAttrs, ...attrs }.length, 2, 3)],
    (b, inputs) => b.emit('scan', inputs, { ...scanAttrs, ...attrs }, [step]),
  );
const wrapped = (op, body, attrs = {}) =>
  buildGraph(body.inputs, (b, inputs) => b.emit(op, inputs, attrs, [body]));
const otherStep = buildGraph(rnnStep.inputs, (b, [, bias, h]) => [b.mul(h, bias), b.full(h, 2)]);
const branching = buildGraph(rnnStep.inputs, (b, inputs) => {
  const positive = b.map('lt', 0, b.sum(inputs[3], [0, 1]));
  return b.emit('cond', [positive, ...inputs], {}, [rnnStep, otherStep]);
});
const customProduct = buildGraph([f64(3), f64(3)], (b, inputs) =>
  b.emit('customVjp', inputs, { results: 1 }, [
    buildGraph(inputs, (b, [x, y]) => {
      const out = b.mul(b.map('exp', x), y);
      return [out, out, b.map('exp', x)];
    }),
    buildGraph([f64(3), f64(3), f64(3)], (b, [out, exp, g]) => [b.mul(g, out), b.mul(g, exp)]),
  ]),
);

const withRegions: Record<string, Graph> = {
  composite: wrapped('composite', rnnStep, { name: 'step', params: {} }),
  remat: wrapped('remat', rnnStep),
  cond: branching,
  customVjp: customProduct,
  scan: rnnOf(rnnStep),
  check: buildGraph([f64(3)], (b, [x]) => [
    b.op('check', [b.square(x), b.map('isFinite', x)], { fault: 'No.' }),
  ]),
  'scan that stops': buildGraph([f64(3), f64(3)], (b, [w, x]) => {
    const carries = [x, b.full({ dtype: 'i32', shape: [] }, 0), b.map('lt', 0, b.sum(w, [0]))];
    const turn = buildGraph([w, ...carries], (inner, [factor, h, count]) => [
      inner.map('sin', inner.mul(h, factor)),
      inner.add(count, 1),
      inner.map('lt', count, 2),
    ]);
    return b
      .emit(
        'scan',
        [w, ...carries],
        { length: 5, consts: 1, carries: 3, reverse: false, stops: true },
        [turn],
      )
      .slice(0, 1);
  }),
  'scan in reverse': rnnOf(rnnStep, { reverse: true }),
  'scan of no steps': rnnOf(rnnStep, { length: 0 }),
  'scan of remat': rnnOf(wrapped('remat', rnnStep)),
  'scan of cond': rnnOf(branching),
  'remat of scan': wrapped('remat', rnnOf(rnnStep)),
  'scan of scan': rnnOf(
    buildGraph(rnnStep.inputs, (b, [w, bias, h, x]) => {
      const xs = b.broadcast(x, [2, 2, 3], [1, 2]);
      const [last, ys] = b.inline(rnnOf(rnnStep, { length: 2 }), [w, bias, h, xs]);
      return [last, b.sum(ys, [0])];
    }),
  ),
  'scan whose carries swap, stay and count': parseGraph(`
    graph(%a: f64[2], %b: f64[2], %c: f64[2], %n: i32[]) {
      %0, %1, %2, %3, %4 = scan %a, %b, %c, %n {length=3, consts=0, carries=4, reverse=false}
          : f64[2], f64[2], f64[2], i32[], f64[3,2]
        graph(%a: f64[2], %b: f64[2], %c: f64[2], %n: i32[]) {
          %0 = mul %a, %c : f64[2]
          %1 = add %n, %n : i32[]
          return %b, %0, %c, %1, %c
        }
      return %0, %3, %4
    }`),
  'scan with a batch of weights': parseGraph(`
    graph(%w: f64[2,3,3], %h: f64[2,3,1]) {
      %0 = scan %w, %h {length=3, consts=1, carries=1, reverse=false} : f64[2,3,1]
        graph(%w: f64[2,3,3], %h: f64[2,3,1]) {
          %0 = matmul %w, %h : f64[2,3,1]
          return %0
        }
      return %0
    }`),
};

for (const [name, graph] of Object.entries(withRegions)) {
  test(`${name}: derivatives and batching, nested, and by each input alone`, (t) => {
    for (const seed of [1, 2]) checkNested(t, graph, { seed });
    const { wrt, of } = everyFloat(graph);
    for (const input of wrt) {
      for (const output of of)
        checkDerivatives(t, graph, { choice: { wrt: [input], of: [output] } });
    }
  });
}

test('every op with a pullback is checked above', (t) => {
  t.deepEqual(
    Object.keys(pullbacks).filter((op) => !(op in plainMoves || op in withRegions)),
    ['attentionGrad'], // The second derivatives of attention go through it.
  );
});

test('third derivatives pass through a scan and a convolution', (t) => {
  const conv = buildGraph([f64(1, 2, 5), f64(2, 1, 2)], (b, inputs) => [
    b.map('tanh', b.op('conv', inputs, { stride: [2], pad: [[1, 0]], dilation: [1], groups: 2 })),
  ]);
  for (const graph of [conv, withRegions.scan]) {
    const first = reverseMode(graph, everyFloat(graph)).graph;
    checkDerivatives(t, reverseMode(first, everyFloat(first)).graph, {});
  }
});

test('on random graphs, the two modes are transposes and a batch is a loop', (t) => {
  let compared = 0;
  const isNarrow = (node) =>
    node.outputs.some(({ dtype }) => ['f16', 'bf16', 'f32'].includes(dtype));
  const property = fc.property(recipes, (recipe) => {
    const graph = graphOf({ ...recipe, float: 'f64', large: false, gradient: false });
    fc.pre(!hasNode(graph, isNarrow) && !isNarrow({ outputs: graph.inputs }));
    fc.pre(graph.inputs.length > 0);
    checkBatching(t, graph, { seed: recipe.seed, size: recipe.seed % 3 });
    const random = new Random(recipe.seed);
    const choice = everyFloat(graph);
    const inputs = smoothData(graph.inputs, random, false);
    const tangents = smoothData(pick(graph.inputs, choice.wrt), random);
    const cotangents = smoothData(pick(graph.outputs, choice.of), random);
    const derive = (mode, seeds) =>
      run(mode(graph, choice).graph, [...inputs, ...seeds]).slice(graph.outputs.length);
    const forward = inner(derive(forwardMode, tangents), cotangents);
    const reverse = inner(derive(reverseMode, cotangents), tangents);
    if (!Number.isFinite(forward + reverse)) return;
    if (forward !== 0) compared++;
    t.true(Math.abs(forward - reverse) <= 1e-8 * (1 + Math.abs(forward)), printGraph(graph));
  });
  fc.assert(property, { seed: 1, numRuns: 80 });
  t.true(compared > 40);
});

/** The gradient of the sum of `f`, which forward mode must agree with. */
function gradients(t, f, ...data: number[][]) {
  const graph = buildGraph(
    data.map((x) => f64(x.length)),
    (b, inputs) => [f(b, ...inputs)],
  );
  const inputs = data.map((x) => Float64Array.from(x));
  const ones = run(graph, inputs)[0].map(() => 1);
  const result = run(reverseMode(graph, everyFloat(graph)).graph, [...inputs, ones]).slice(1);
  result.forEach((gradient, k) => {
    if (!gradient.every(Number.isFinite)) return;
    const direction = [inputs[k].map((_, i) => i + 1)];
    const forward = forwardMode(graph, { wrt: [k], of: [0] }).graph;
    t.is(
      inner(run(forward, [...inputs, ...direction]).slice(1), [ones]),
      inner([gradient], direction),
    );
  });
  return result.map((gradient) => Array.from(gradient, (x) => x + 0));
}

test('ties and kinks follow PyTorch', (t) => {
  const of = (op, ...data) => gradients(t, (b, ...inputs) => b.map(op, ...inputs), ...data);
  t.deepEqual(of('abs', [-2, 0, 3]), [[-1, 0, 1]]);
  t.deepEqual(of('relu', [-2, 0, 3]), [[0, 0, 1]]);
  t.deepEqual(of('maximum', [1, 2, 3], [2, 2, 2]), [
    [0, 0.5, 1],
    [1, 0.5, 0],
  ]);
  t.deepEqual(of('minimum', [1, 2, 3], [2, 2, 2]), [
    [1, 0.5, 0],
    [0, 0.5, 1],
  ]);
  t.deepEqual(of('pow', [0, 0, 0], [0, 1, 2]), [
    [0, 1, 0],
    [0, 0, 0],
  ]);
  t.deepEqual(of('pow', [-2, -2], [2, 3])[0], [-4, 12]);
  t.deepEqual(of('mod', [-7], [3]), [[1], [3]]);
  t.deepEqual(of('atan2', [0], [0]), [[0], [0]]);
  t.deepEqual(of('tanh', [44, -1000]), [[0, 0]]);
  t.deepEqual(of('sigmoid', [1000, -1000]), [[0, 0]]);

  const reduced = (kind, x) => gradients(t, (b, input) => b.reduce(kind, input, [0]), x)[0];
  t.deepEqual(reduced('max', [3, 7, 7]), [0, 0.5, 0.5]);
  t.deepEqual(reduced('prod', [2, 0, 5]), [0, 10, 0]);
  t.deepEqual(reduced('prod', [0, 3, 0]), [0, 0, 0]);

  const pool = { axes: [0], window: [2], stride: [1], dilation: [1], pad: [[0, 0]] };
  const pooled = (x) => gradients(t, (b, input) => b.op('maxPool', [input], pool), x)[0];
  t.deepEqual(pooled([1, 5, 2]), [0, 2, 0]);
  t.deepEqual(pooled([4, 4, 4]), [1, 1, 0]);

  const guarded = (b, x) => b.select(b.map('lt', 0, x), b.map('sqrt', x), 0);
  t.deepEqual(gradients(t, guarded, [-1, 4]), [[NaN, 0.25]]);
  const stopped = (b, x) => b.mul(x, b.op('stopGradient', [x], {}));
  t.deepEqual(gradients(t, stopped, [3]), [[3]]);
  t.deepEqual(
    gradients(t, (b, x) => b.square(b.cast(x, 'f16')), [3]),
    [[6]],
  );
});

/** The derivative of a function of one scalar, as such a function. */
function derivative(graph: Graph): Graph {
  const joint = reverseMode(graph, { wrt: [0], of: [0] }).graph;
  return buildGraph([f64()], (b, [x]) => b.inline(joint, [x, b.full(x, 1)]).slice(1));
}

const at = (graph, x) => run(graph, [Float64Array.of(x)])[0][0] + 0;

test('every derivative of a power or a product is finite at zero', (t) => {
  for (const cube of [
    (b, x) => b.map('pow', x, 3),
    (b, x) => b.reduce('prod', b.broadcast(x, [3], []), [0]),
  ]) {
    let graph = buildGraph([f64()], (b, [x]) => [cube(b, x)]);
    const values = [1, 2, 3, 4, 5].map(() => at((graph = derivative(graph)), 0));
    t.deepEqual(values, [0, 0, 6, 0, 0]);
  }
});

test('a custom rule holds in both modes, under a batch, and for an outer derivative', (t) => {
  const straightThrough = buildGraph([f64()], (b, inputs) =>
    b.emit('customVjp', inputs, { results: 1 }, [
      buildGraph(inputs, (b, [x]) => [b.map('round', x)]),
      buildGraph(inputs, (_, [g]) => [g]),
    ]),
  );
  const choice = { wrt: [0], of: [0] };
  t.deepEqual([...run(forwardMode(straightThrough, choice).graph, [[1.25], [3]])[1]], [3]);
  const batched = reverseMode(batchGraph(straightThrough, 2, [true]).graph, choice).graph;
  t.deepEqual(
    [
      ...run(batched, [
        [1.25, 2],
        [3, 4],
      ])[1],
    ],
    [3, 4],
  );
  const squared = buildGraph([f64()], (b, x) => [b.square(b.inline(straightThrough, x)[0])]);
  t.is(at(derivative(squared), 2.75), 6);
  t.is(at(derivative(derivative(squared)), 2.75), 2);
});

test('a custom rule on a weight runs on each step of a scan, and the weight is not stacked', (t) => {
  const step = buildGraph([f64(), f64()], (b, [w, h]) => {
    const [clipped] = b.emit('customVjp', [w], { results: 1 }, [
      buildGraph([w], (b, [x]) => [b.map('abs', x)]),
      buildGraph([w], (b, [g]) => [b.map('minimum', g, 1)]),
    ]);
    return [b.mul(h, clipped)];
  });
  const attrs = { length: 3, consts: 1, carries: 1, reverse: false };
  const graph = buildGraph(step.inputs, (b, inputs) => b.emit('scan', inputs, attrs, [step]));
  const joint = reverseMode(graph, { wrt: [0], of: [0] }).graph;
  t.deepEqual([...run(joint, [[2], [1], [1]])[1]], [3]);
  t.is(joint.nodes.find(({ op }) => op === 'scan').outputs.length, 2, 'the carry and its stack');
});

test('a branch that a member of the batch does not take gives it no NaN gradient', (t) => {
  const graph = buildGraph([f64(), f64()], (b, [w, x]) =>
    b.emit('cond', [b.map('lt', 0, x), w, x], {}, [
      buildGraph([w, x], (b, [w, x]) => [b.mul(w, b.map('sqrt', x))]),
      buildGraph([w, x], (b, [, x]) => [b.neg(x)]),
    ]),
  );
  const joint = reverseMode(batchGraph(graph, 2, [false, true]).graph, everyFloat(graph)).graph;
  const gradientsAt = (x) =>
    run(joint, [[3], x, [1, 1]])
      .slice(1)
      .map((g) => [...g]);
  t.deepEqual(gradientsAt([-1, 4]), [[2], [-1, 0.75]]);
  t.deepEqual(gradientsAt([-1, -4]), [[0], [-1, -1]]);
});

test('relu stays before a pool that has a window of nothing but padding', (t) => {
  const pool = { axes: [0], window: [2], stride: [2], dilation: [1], pad: [[2, 0]] };
  const graph = buildGraph([f64(2)], (b, [x]) => [b.op('maxPool', [b.map('relu', x)], pool)]);
  const [pooled] = run(reverseMode(graph, everyFloat(graph)).graph, [
    [-1, 2],
    [1, 1],
  ]);
  t.deepEqual([...pooled], [-Infinity, 2]);
});

test('reached tells which inputs have a gradient, through regions too', (t) => {
  const graph = rnnOf(otherStep);
  t.deepEqual(reverseMode(graph, everyFloat(graph)).reached, [false, true, true, false]);
  t.deepEqual(forwardMode(graph, everyFloat(graph)).reached, [true, false]);
});

test('a scan that recomputes its steps stacks only its carry', (t) => {
  const graph = withRegions['scan of remat'];
  const joint = optimise(reverseMode(graph, { wrt: [0], of: [0] }).graph);
  const stacks = joint.nodes.flatMap(({ op, outputs, attrs }) =>
    op === 'scan' ? outputs.slice(attrs.carries) : [],
  );
  t.is(stacks.length, 2, 'the ys that the graph returns, and the carry');
});

test('the work that a custom rule shares with its residuals is done once', (t) => {
  const joint = optimise(reverseMode(customProduct, everyFloat(customProduct)).graph);
  t.is(joint.nodes.filter(({ op }) => op === 'exp').length, 1);
});

test('transforms refuse bad positions and lowered ops', (t) => {
  t.throws(() => reverseMode(rnnStep, { wrt: [4], of: [0] }), {
    instanceOf: GraphError,
    message: /wrt is \[4\].* 4 inputs/,
  });
  const lowered = buildGraph([f64(2, 2)], (b, [x]) => [
    b.op('contract', [x, x], { batch: 0, depth: 1 }),
  ]);
  t.throws(() => forwardMode(lowered, everyFloat(lowered)), { message: /contract, a lowered op/ });
});
