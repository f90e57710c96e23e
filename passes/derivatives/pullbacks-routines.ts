import { definitionOf, forRoutines, type RoutineOp } from '../../ir/routines/definitions.ts';
import { pick } from '../../ir/shapes.ts';
import type { StagedPullback } from './staged.ts';

const byDefinition: StagedPullback<RoutineOp> = {
  forward({ b, node, inputs, active, splitReverseMode }) {
    const { forward, backward } = splitReverseMode(definitionOf(node), active);
    const computed = b.inline(forward, inputs);
    return {
      results: computed.slice(0, node.outputs.length),
      backward: (cotangents) =>
        b.inline(backward, [...computed.slice(node.outputs.length), ...cotangents]),
    };
  },
};

const attention: StagedPullback<'attention'> = {
  forward(stage) {
    const { b, node, inputs, active } = stage;
    // The fused gradient is that of the result, by q, k and v.
    if (active.of.includes(1) || active.wrt.some((position) => position > 2))
      return byDefinition.forward(stage);
    const results = b.copy(node, inputs);
    const [result, statistics] = results;
    return {
      results,
      backward([g]) {
        const products = b.sum(b.mul(g, result), [g.shape.length - 1]);
        return pick(
          b.emit('attentionGrad', [g, statistics, products, ...inputs], node.attrs),
          active.wrt,
        );
      },
    };
  },
};

export const routinePullbacks = { ...forRoutines(byDefinition), attention };
