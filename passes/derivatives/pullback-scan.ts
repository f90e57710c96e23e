import type { Builder } from '../../ir/builder.ts';
import { computeType } from '../../ir/dtypes.ts';
import { definedBy, type Graph, type Value } from '../../ir/graph.ts';
import type { Attrs } from '../../ir/ops.ts';
import { times } from '../../ir/sizes/arithmetic.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { sizeOf } from '../../ir/types.ts';
import { scanParts } from '../masks.ts';
import { subgraph } from '../subgraph.ts';
import type { Differentiation } from './activity.ts';
import { type Later, LoopBuilder } from './loop-builder.ts';
import { type StagedPullback, swapLastAxes } from './staged.ts';

/** A value that a step's pullback reads: one for all steps, or a stack with a row for each. */
interface Residual {
  readonly value: Value;
  readonly stacked: boolean;
}

export const scanPullback: StagedPullback<'scan'> = {
  forward({ b, node: { attrs, regions, outputs }, inputs, active, splitReverseMode }) {
    const { forward, backward } = splitReverseMode(regions[0], active);
    const known = new Map<Value, Residual>();
    forward.inputs.forEach((input, i) => {
      if (i >= attrs.consts + attrs.carries) known.set(input, { value: inputs[i], stacked: true });
    });
    const saved = forward.outputs.slice(outputs.length);
    const consts = forward.inputs.slice(0, attrs.consts);
    const fixed = computedFrom(forward, consts, saved);
    b.inline(subgraph(forward, consts, fixed), inputs.slice(0, attrs.consts)).forEach((value, i) =>
      known.set(fixed[i], { value, stacked: false }),
    );
    const ys = forward.outputs.slice(attrs.carries, outputs.length);
    const stackedAlready = new Set(ys);
    const extra = saved.filter((value) => !known.has(value) && !stackedAlready.has(value));
    const body = { ...forward, outputs: [...forward.outputs.slice(0, outputs.length), ...extra] };
    const results = b.emit('scan', inputs, attrs, [body]);
    [...ys, ...extra].forEach((y, i) => {
      if (!known.has(y)) known.set(y, { value: results[attrs.carries + i], stacked: true });
    });
    const residuals = saved.map((value) => known.get(value)!);
    return {
      results: results.slice(0, outputs.length),
      backward: (cotangents) => scanBackward(b, attrs, active, backward, residuals, cotangents),
    };
  },
};

/** Those of `values` that depend on nothing but `sources`. */
function computedFrom(graph: Graph, sources: readonly Value[], values: readonly Value[]): Value[] {
  const reached = new Set(sources);
  for (const { inputs, outputs } of graph.nodes) {
    if (inputs.every((input) => reached.has(input))) outputs.forEach((y) => reached.add(y));
  }
  return values.filter((value) => reached.has(value));
}

/** Runs `step`, the body's pullback, over the steps in the opposite order. */
function scanBackward(
  b: Builder,
  attrs: Attrs['scan'],
  active: Differentiation,
  step: Graph,
  residuals: readonly Residual[],
  cotangents: readonly Value[],
): Value[] {
  const counts = {
    consts: active.wrt.filter((position) => position < attrs.consts).length,
    carries: active.of.filter((position) => position < attrs.carries).length,
  };
  const loop = new LoopBuilder(b, attrs.length);
  const args = [
    ...residuals.map(({ value, stacked }) => (stacked ? loop.row(value) : loop.constant(value))),
    ...cotangents.map((g, i) => (i < counts.carries ? loop.carry(g) : loop.row(g))),
  ];
  const [ofConsts, ofCarries, ofXs] = scanParts(loop.body.inline(step, args), counts);
  const gradients = [
    ...ofCarries.map((g, i) => loop.update(args[residuals.length + i], g)),
    ...ofXs.map((g) => loop.stack(g)),
  ];
  const totals = ofConsts.map((g) => sumOverSteps(b, loop, g));
  loop.emit(!attrs.reverse);
  return [...totals, ...gradients].map((gradient) => gradient());
}

/**
 * A weight's gradient is a sum of thin matmuls, one a step. Where one factor is stacked already,
 * stacking the other lets a single large matmul do them all. A bias's is likewise one large sum.
 */
function sumOverSteps(b: Builder, loop: LoopBuilder, gradient: Value): Later {
  const parts: Later[] = [];
  let rest: Value | undefined;
  for (const term of termsOf(gradient)) {
    const factors = definedBy(term, 'matmul')?.inputs;
    const sum = definedBy(term, 'reduce');
    if (factors && isCheapToStack(loop, factors)) {
      const [left, right] = factors.map((factor) => loop.stack(factor));
      parts.push(() => {
        const transposed = joinSteps(b, swapLastAxes(b, left()));
        return b.matmul(swapLastAxes(b, transposed), joinSteps(b, right()));
      });
    } else if (sum?.attrs.kind === 'sum' && loop.isKept(sum.inputs[0])) {
      const stack = loop.stack(sum.inputs[0]);
      parts.push(() => b.sum(stack(), [0, ...sum.attrs.axes.map((axis) => axis + 1)]));
    } else {
      rest = rest ? loop.body.add(rest, term) : term;
    }
  }
  if (rest) {
    const term = loop.body.cast(rest, computeType(rest.dtype));
    const total = loop.carry(b.full(term, 0));
    const final = loop.update(total, loop.body.add(total, term));
    parts.push(() => b.cast(final(), gradient.dtype));
  }
  return () => parts.map((part) => part()).reduce((sum, part) => b.add(sum, part));
}

/** A step that recomputes its values to save memory must not have them stacked after all. */
function isCheapToStack(loop: LoopBuilder, factors: readonly Value[]): boolean {
  const missing = factors.filter((factor) => !loop.isStacked(factor));
  return (
    missing.length < 2 &&
    missing.every(({ shape }) => typical(sizeOf(shape)) <= 2 * loop.rowElements())
  );
}

/** The terms of a running sum, which is how cotangents are added up. */
function termsOf(sum: Value): Value[] {
  const terms: Value[] = [];
  let rest = sum;
  for (let add = definedBy(rest, 'add'); add; add = definedBy(rest, 'add')) {
    terms.push(add.inputs[1]);
    rest = add.inputs[0];
  }
  return [rest, ...terms.reverse()];
}

/** `[steps, ...batch, k, n]` as `[...batch, steps * k, n]`. */
function joinSteps(b: Builder, x: Value): Value {
  const [k, n] = x.shape.slice(-2);
  const moved = b.moveAxis(x, 0, x.shape.length - 3);
  return b.reshape(moved, [...x.shape.slice(1, -2), times(x.shape[0], k), n]);
}
