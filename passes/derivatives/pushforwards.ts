import type { Builder } from '../../ir/builder.ts';
import type { Graph, NodeOf, Value } from '../../ir/graph.ts';
import type { Op } from '../../ir/ops.ts';
import { definitionOf, forRoutines, type RoutineOp } from '../../ir/routines/definitions.ts';
import { inversePermutation, pick, range } from '../../ir/shapes.ts';
import { place } from '../masks.ts';
import { reverseMode } from '../reverse.ts';
import type { DifferentiableOp, Differentiation } from './activity.ts';
import {
  type Derivative,
  type Partials,
  partialsOf,
  type PointwiseOp,
  pointwiseOps,
  poolWindows,
  poolWinners,
  reductionPartials,
  winnerMask,
} from './partials.ts';
import { customForward } from './pullbacks-control.ts';
import type { Differentiated } from './staged.ts';

interface Step<K extends Op> {
  readonly b: Builder;
  readonly node: NodeOf<K>;
  readonly inputs: readonly Value[];
  /** One for each operand, and zeros for those that are not active. */
  readonly tangents: readonly Value[];
  readonly active: Differentiation;
  readonly forwardMode: (graph: Graph, choice: Differentiation) => Differentiated;
}

/** Emits a node, and gives (...its results, ...a tangent for each of `active.of`). */
export type Pushforward<K extends Op> = (step: Step<K>) => readonly Value[];

/** The rule of an op with one result, from how to compute its tangent. */
function single<K extends Op>(tangent: (step: Step<K>, out: Value) => Value): Pushforward<K> {
  return (step) => {
    const [out] = step.b.copy(step.node, step.inputs);
    return [out, tangent(step, out)];
  };
}

function total(b: Builder, terms: readonly Derivative[]): Value {
  return terms.filter((term) => term !== undefined).reduce((sum, term) => b.add(sum, term));
}

function pointwise(rule: Partials): Pushforward<PointwiseOp> {
  return single(({ b, inputs, tangents, active }, out) =>
    b.cast(
      total(
        b,
        active.wrt.map((i) => rule(b, tangents[i], inputs, out)[i]),
      ),
      out.dtype,
    ),
  );
}

const pointwiseRules = Object.fromEntries(
  pointwiseOps.map((op) => [op, pointwise(partialsOf(op))]),
) as Record<PointwiseOp, Pushforward<PointwiseOp>>;

const linear = single<Op>(({ b, node, tangents }) => b.copy(node, tangents)[0]);

/** Linear in all but its second operand, the indices. */
const indexed = single<Op>(
  ({ b, node, inputs, tangents }) => b.copy(node, tangents.with(1, inputs[1]))[0],
);

const bilinear = single<Op>(({ b, node, inputs, tangents, active }) =>
  total(
    b,
    active.wrt.map((i) => b.copy(node, inputs.with(i, tangents[i]))[0]),
  ),
);

export const pushforwards: { readonly [K in DifferentiableOp]: Pushforward<K> } = {
  ...pointwiseRules,
  cast: linear,
  reshape: linear,
  transpose: linear,
  broadcast: linear,
  slice: linear,
  concat: linear,
  windows: linear,
  fold: linear,
  cumSum: linear,
  gather: indexed,
  scatterAdd: indexed,
  scatter: indexed,
  check: single(({ tangents }) => tangents[0]),
  ...forRoutines<Pushforward<RoutineOp>>(({ b, node, inputs, tangents, active, forwardMode }) =>
    b.inline(forwardMode(definitionOf(node), active).graph, [
      ...inputs,
      ...pick(tangents, active.wrt),
    ]),
  ),
  matmul: bilinear,
  conv: bilinear,
  convTranspose: bilinear,
  convWeightGrad: bilinear,
  pad: single(({ b, node, tangents }) => b.op('pad', tangents, { ...node.attrs, value: 0 })),
  reduce: single(({ b, node: { attrs }, inputs: [x], tangents: [t] }, out) =>
    b.sum(reductionPartials(b, t, x, out, attrs), attrs.axes),
  ),
  maxPool: single(({ b, node: { attrs }, inputs: [x], tangents: [t] }) => {
    const mask = winnerMask(b, poolWinners(b, x, attrs), attrs);
    const chosen = b.select(mask, poolWindows(b, t, attrs, 0), 0);
    return b.sum(chosen, range(x.shape.length, mask.shape.length));
  }),

  barrier: ({ b, inputs, tangents, active }) =>
    b.emit('barrier', [...inputs, ...pick(tangents, active.wrt)], {}),
  remat({ b, node, inputs, tangents, active, forwardMode }) {
    const { graph } = forwardMode(node.regions[0], active);
    return b.emit('remat', [...inputs, ...pick(tangents, active.wrt)], {}, [graph]);
  },
  cond({ b, node, inputs, tangents, active, forwardMode }) {
    const choice = { wrt: active.wrt.map((position) => position - 1), of: active.of };
    const branches = node.regions.map((branch) => forwardMode(branch, choice).graph);
    return b.emit('cond', [...inputs, ...pick(tangents, active.wrt)], {}, branches);
  },
  customVjp({ b, node, inputs, tangents, active }) {
    // The backward function is linear in its cotangents, so its own pullback is its transpose.
    const { results, residuals } = customForward(b, node, inputs);
    const wrt = active.of.map((position) => residuals.length + position);
    const { graph } = reverseMode(node.regions[1], { wrt, of: active.wrt });
    const zeros = results.map((result) => b.full(result, 0));
    const transposed = b.inline(graph, [...residuals, ...zeros, ...pick(tangents, active.wrt)]);
    return [...results, ...transposed.slice(inputs.length)];
  },
  scan({ b, node, inputs, tangents, active, forwardMode }) {
    const { consts, carries } = node.attrs;
    const { graph } = forwardMode(node.regions[0], active);
    const inputOrder = besidePrimals(inputs.length, active.wrt);
    const outputOrder = besidePrimals(node.outputs.length, active.of);
    const attrs = {
      ...node.attrs,
      consts: consts + active.wrt.filter((position) => position < consts).length,
      carries: carries + active.of.filter((position) => position < carries).length,
    };
    const body = {
      ...graph,
      inputs: pick(graph.inputs, inputOrder),
      outputs: pick(graph.outputs, outputOrder),
    };
    const operands = pick([...inputs, ...pick(tangents, active.wrt)], inputOrder);
    return pick(b.emit('scan', operands, attrs, [body]), inversePermutation(outputOrder));
  },
};

/** The order of (...primals, ...tangents of `active`) that puts each tangent after its primal. */
function besidePrimals(count: number, active: readonly number[]): number[] {
  const tangents = place(count, active, range(count, count + active.length));
  return tangents.flatMap((tangent, primal) =>
    tangent === undefined ? primal : [primal, tangent],
  );
}
