import fc from 'fast-check';
import { buildGraph } from '../../ir/builder.ts';
import { type DType, dtypes, isFloat } from '../../ir/dtypes.ts';
import { isElementwise } from '../../ir/elementwise.ts';
import type { Alias, Graph, Value } from '../../ir/graph.ts';
import type { Attrs } from '../../ir/ops.ts';
import { pick, range } from '../../ir/shapes.ts';
import { axisSize, isFixed } from '../../ir/sizes/polynomial.ts';
import { sameType, type TensorType } from '../../ir/types.ts';
import { batchGraph } from '../../passes/batch.ts';
import type { Differentiation } from '../../passes/derivatives/activity.ts';
import { forwardMode } from '../../passes/forward.ts';
import { positionsOf } from '../../passes/masks.ts';
import { reverseMode } from '../../passes/reverse.ts';
import { prune } from '../../passes/subgraph.ts';
import { Draft, floats, type Move, type Style } from './draft.ts';
import { layerMoves } from './layers.ts';
import { fuzzAxes } from './lengths.ts';
import { plainMoves, type RegionOp } from './moves.ts';
import { Random } from './random.ts';

const maxDepth = 2;

/** A few moves on inputs of these types. The inputs that the moves add come after them. */
function region(d: Draft, inputs: readonly TensorType[], outputs?: readonly TensorType[]): Graph {
  const inner = new Draft(d.style, d.depth + 1);
  const given = inputs.map((type) => inner.input(type));
  const choices = inner.depth < maxDepth ? allMoves : weightedPlainMoves;
  for (let i = d.random.int(1, 4); i > 0; i--) {
    inner.play(moves[d.random.pick(choices)], d.random.int(0, 2 ** 30));
  }
  const required = (outputs ?? []).map((type) => inner.result(type));
  const graph = prune(inner.b.finish(outputs ? required : [inner.value(), inner.value()]));
  const read = new Set([...graph.outputs, ...graph.nodes.flatMap((node) => node.inputs)]);
  const added = graph.inputs.slice(given.length).filter((input) => read.has(input));
  return { ...graph, inputs: [...given, ...added] };
}

/** `given`, and made-up operands for the rest of `types`. */
function operands(d: Draft, given: readonly Value[], types: readonly TensorType[]): Value[] {
  return types.map(({ dtype, shape }, i) => given[i] ?? d.like(dtype, shape));
}

function call<K extends 'composite' | 'remat'>(op: K, attrs: Attrs[K]): Move {
  return (d) => {
    const given = [d.value()];
    const body = region(d, given);
    return d.b.emit(op, operands(d, given, body.inputs), attrs, [body]);
  };
}

const regionMoves: Readonly<Record<RegionOp, Move>> = {
  composite: call('composite', { name: 'a "name"', params: { axes: [1], eps: 1e-5 } }),
  remat: call('remat', {}),
  customVjp(d) {
    const x = d.value(floats);
    const forward = buildGraph([x], (b, [input]) => [b.map('tanh', input), input]);
    const backward = buildGraph([x, x], (b, [input, g]) => [b.mul(g, b.add(input, 2))]);
    return d.b.emit('customVjp', [x], { results: 1 }, [forward, backward]);
  },
  scan(d) {
    const xs = d.value(dtypes, 1);
    const length = isFixed(xs.shape[0]) ? Math.min(xs.shape[0], 5) : xs.shape[0];
    const carries = d.random.list(d.random.int(0, 2), () => d.value());
    const step = { dtype: xs.dtype, shape: xs.shape.slice(1) };
    const ys = d.random.list(d.random.int(carries.length > 0 ? 0 : 1, 2), () =>
      d.random.pick([step, ...carries]),
    );
    const body = region(d, [...carries, step], [...carries, ...ys]);
    const consts = body.inputs.slice(carries.length + 1);
    return d.b.emit(
      'scan',
      [...operands(d, [], consts), ...carries, d.b.sliceAxis(xs, 0, 0, length)],
      { length, consts: consts.length, carries: carries.length, reverse: d.random.chance(0.3) },
      [{ ...body, inputs: [...consts, ...body.inputs.slice(0, carries.length + 1)] }],
    );
  },
  cond(d) {
    const given = [d.value()];
    const ifTrue = region(d, given);
    const ifFalse = region(d, ifTrue.inputs, ifTrue.outputs);
    const unused = ifFalse.inputs.slice(ifTrue.inputs.length).map((input) => ({ ...input }));
    const args = [d.like('bool', []), ...operands(d, given, ifFalse.inputs)];
    return d.b.emit('cond', args, {}, [
      { ...ifTrue, inputs: [...ifTrue.inputs, ...unused] },
      ifFalse,
    ]);
  },
};

export function everyFloat({ inputs, outputs }: Graph): Differentiation {
  const positions = (values: readonly Value[]): number[] =>
    positionsOf(values.map(({ dtype }) => isFloat(dtype)));
  return { wrt: positions(inputs), of: positions(outputs) };
}

function derivative(mode: typeof reverseMode): Move {
  return (d) => {
    const given = [d.value(floats)];
    const body = region(d, given);
    const { wrt, of } = everyFloat(body);
    const { graph } = mode(body, { wrt: wrt.filter((i) => i === 0 || d.random.chance(0.6)), of });
    return d.b.inline(graph, operands(d, given, graph.inputs));
  };
}

const moves = {
  ...plainMoves,
  ...regionMoves,
  ...layerMoves,
  whileLoop(d: Draft): readonly Value[] {
    const carries = [d.value(), d.like('bool', [])];
    const body = region(d, carries, carries);
    const consts = body.inputs.slice(2);
    const attrs = {
      length: d.random.pick([1, 3, 11]),
      consts: consts.length,
      carries: 2,
      reverse: false,
      stops: true,
    };
    return d.b.emit('scan', [...operands(d, [], consts), ...carries], attrs, [
      { ...body, inputs: [...consts, ...body.inputs.slice(0, 2)] },
    ]);
  },
  vjp: derivative(reverseMode),
  jvp: derivative(forwardMode),
  vmap(d: Draft): Value[] {
    const x = d.value(dtypes, 1);
    const size = isFixed(x.shape[0]) ? Math.min(x.shape[0], 5) : x.shape[0];
    const body = region(d, [{ dtype: x.dtype, shape: x.shape.slice(1) }]);
    const batched = body.inputs.map((_, i) => i === 0 || d.random.chance(0.5));
    const { graph } = batchGraph(body, size, batched);
    return d.b.inline(graph, operands(d, [d.b.sliceAxis(x, 0, 0, size)], graph.inputs));
  },
};

type MoveName = keyof typeof moves;

/** Elementwise ops are most of the names, and the rest is where faults are. */
function weighted(names: readonly string[]): MoveName[] {
  const favoured = ['add', 'mul', 'relu', 'reduce', 'matmul', 'conv', 'reshape', 'transpose'];
  const weight = (name: string): number =>
    favoured.includes(name) ? 8 : isElementwise(name) ? 1 : 3;
  return names.flatMap((name) => new Array<MoveName>(weight(name)).fill(name as MoveName));
}

const weightedPlainMoves = weighted(Object.keys(plainMoves));
const allMoves = weighted(Object.keys(moves));

/** What fast-check draws and shrinks. Every recipe makes a valid graph. */
export interface Recipe extends Style {
  readonly steps: readonly { readonly move: MoveName; readonly seed: number }[];
  readonly gradient: boolean;
  /** Chooses the outputs, the aliases and the data. */
  readonly seed: number;
}

const seeds = fc.noShrink(fc.noBias(fc.nat(2 ** 30)));

export const recipes: fc.Arbitrary<Recipe> = fc.record({
  steps: fc.array(
    fc.record({ move: fc.noShrink(fc.noBias(fc.constantFrom(...allMoves))), seed: seeds }),
    {
      minLength: 1,
      maxLength: 12,
      size: 'max',
    },
  ),
  float: fc.noBias(
    fc.constantFrom<DType>('f32', 'f32', 'f32', 'f32', 'f32', 'f32', 'f16', 'bf16', 'f64'),
  ),
  large: seeds.map((seed) => seed % 25 === 0),
  gradient: fc.noBias(fc.constantFrom(false, false, true)),
  seed: seeds,
});

export function graphOf({ steps, float, large, named, gradient, seed }: Recipe): Graph {
  const d = new Draft({ float, large, named }, 0);
  // A call learns each length from an input.
  for (const axis of named ? fuzzAxes : []) d.b.input({ dtype: 'bool', shape: [axisSize(axis)] });
  for (const step of steps) d.play(moves[step.move], step.seed);
  const random = (d.random = new Random(seed));
  const latest = d.pool.slice(-1);
  const others = random.list(random.int(latest.length > 0 ? 0 : 1, 3), () => d.value());
  const primal = prune(d.b.finish([...latest, ...others]));
  const graph = gradient ? reverseMode(primal, everyFloat(primal)).graph : primal;

  const aliases: Alias[] = [];
  const free = random.shuffled(range(0, graph.inputs.length));
  graph.outputs.forEach((value, output) => {
    const at = pick(graph.inputs, free).findIndex((input) => sameType(input, value));
    if (at >= 0 && random.chance(0.4)) aliases.push({ output, input: free.splice(at, 1)[0] });
  });
  return { ...graph, aliases };
}
