import { Builder, buildGraph } from '../../ir/builder.ts';
import { computeType } from '../../ir/dtypes.ts';
import { TraceError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import type { Size } from '../../ir/sizes/polynomial.ts';
import { maxElements, type TensorType } from '../../ir/types.ts';
import type { StagedPullback } from './staged.ts';

const counterType: TensorType = { dtype: 'i32', shape: [] };
const firstAxis = { axis: 0, batch: 0 };

/**
 * The forward loop counts its turns, and writes each one's carries into a stack. The backward loop
 * takes as many, and runs each again. Room is set aside for the most turns, but is not touched.
 */
export const whilePullback: StagedPullback<'scan'> = {
  forward({
    b,
    node: {
      attrs,
      regions: [body],
    },
    inputs,
    active,
    reverseMode,
  }) {
    if (attrs.length === maxElements) {
      throw new TraceError(
        'whileLoop: a reverse derivative keeps the carry of every turn, so it needs the most that ' +
          'there may be. Pass { maxTurns } after the carry, or use jvp.',
      );
    }
    const [consts, state] = [inputs.slice(0, attrs.consts), inputs.slice(attrs.consts, -1)];
    const stacks = state.map(({ dtype, shape }) =>
      b.op('blank', [], { dtype, shape: [attrs.length, ...shape] }),
    );
    const extra = [b.full(counterType, 0), ...stacks];
    const saved = emitWhile(
      b,
      attrs.length,
      consts,
      [...extra, ...state, inputs.at(-1)!],
      (inner, fixed, [turn, ...rest]) => {
        const carries = rest.slice(stacks.length);
        const filled = stacks.map((_, i) =>
          inner.op('scatter', [rest[i], turn, carries[i]], firstAxis),
        );
        return [inner.add(turn, 1), ...filled, ...inner.inline(body, [...fixed, ...carries])];
      },
    );
    const backward = (cotangents: readonly Value[]): Value[] => {
      const { graph: step } = reverseMode(body, active);
      const [turns, ...history] = saved.slice(0, extra.length);
      const totals = active.wrt
        .filter((at) => at < consts.length)
        .map((at) => b.full({ ...consts[at], dtype: computeType(consts[at].dtype) }, 0));
      const initial = [turns, ...totals, ...cotangents, b.map('lt', 0, turns)];
      const results = emitWhile(
        b,
        attrs.length,
        [...consts, ...history],
        initial,
        (inner, fixed, [left, ...rest]) => {
          const turn = inner.sub(left, 1);
          const carries = fixed
            .slice(consts.length)
            .map((stack) => inner.op('gather', [stack, turn], firstAxis));
          const args = [
            ...fixed.slice(0, consts.length),
            ...carries,
            rest.at(-1)!,
            ...rest.slice(totals.length, -1),
          ];
          const gradients = inner.inline(step, args).slice(body.outputs.length);
          const next = gradients.map((g, i) =>
            i < totals.length ? inner.add(rest[i], inner.cast(g, rest[i].dtype)) : g,
          );
          return [turn, ...next, inner.map('lt', 0, turn)];
        },
      );
      return results.slice(1, -1).map((g, i) => b.cast(g, inputs[active.wrt[i]].dtype));
    };
    return { results: saved.slice(extra.length), backward };
  },
};

function emitWhile(
  b: Builder,
  length: Size,
  consts: readonly Value[],
  carries: readonly Value[],
  turn: (inner: Builder, consts: Value[], carries: Value[]) => Value[],
): readonly Value[] {
  const body = buildGraph([...consts, ...carries], (inner, args) => {
    inner.origin = b.origin;
    return turn(inner, args.slice(0, consts.length), args.slice(consts.length));
  });
  const attrs = {
    length,
    consts: consts.length,
    carries: carries.length,
    reverse: false,
    stops: true,
  };
  return b.emit('scan', [...consts, ...carries], attrs, [body]);
}
