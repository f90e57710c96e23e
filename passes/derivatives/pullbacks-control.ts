import type { Builder } from '../../ir/builder.ts';
import { definedBy, type Graph, type NodeOf, type Value } from '../../ir/graph.ts';
import { pick } from '../../ir/shapes.ts';
import { place } from '../masks.ts';
import { rewrite } from '../rewrite.ts';
import { prune } from '../subgraph.ts';
import type { Differentiation } from './activity.ts';
import type { Stage, StagedPullback } from './staged.ts';

type ControlOp = 'barrier' | 'remat' | 'cond' | 'customVjp';

export const controlPullbacks: { readonly [K in ControlOp]: StagedPullback<K> } = {
  barrier: {
    forward: ({ b, node, inputs }) => ({
      results: b.copy(node, inputs),
      backward: (cotangents) => cotangents,
    }),
  },
  remat: {
    forward({ b, node, inputs, active, reverseMode }) {
      const gradients = gradientsOnly(node.regions[0], active, reverseMode);
      return {
        results: b.copy(node, inputs),
        backward: (cotangents) =>
          b.inline(gradients, b.emit('barrier', [...inputs, ...cotangents], {})),
      };
    },
  },
  cond: {
    // The branch runs again, which spares the other branch from making room for its residuals.
    forward({ b, node, inputs, active, reverseMode }) {
      const choice = { wrt: active.wrt.map((position) => position - 1), of: active.of };
      const branches = node.regions.map((branch) => gradientsOnly(branch, choice, reverseMode));
      return {
        results: b.copy(node, inputs),
        backward: (cotangents) => b.emit('cond', [...inputs, ...cotangents], {}, branches),
      };
    },
  },
  customVjp: {
    forward({ b, node, inputs, active }) {
      const { results, residuals } = customForward(b, node, inputs);
      const backward = rewrite(node.regions[1], (inner) => {
        inner.origin = { ...node.origin, ...inner.origin, gradientOf: node.op };
        return undefined;
      });
      return {
        results,
        backward(cotangents) {
          const all = place(results.length, active.of, cotangents).map(
            (g, i) => g ?? b.full(results[i], 0),
          );
          const gradients = pick(b.inline(backward, [...residuals, ...all]), active.wrt);
          return gradients.map((g) => (definedBy(g, 'full')?.attrs.value === 0 ? undefined : g));
        },
      };
    },
  },
};

/** From (...inputs, ...cotangents) to the gradients. */
function gradientsOnly(
  region: Graph,
  choice: Differentiation,
  reverseMode: Stage<ControlOp>['reverseMode'],
): Graph {
  const { graph } = reverseMode(region, choice);
  return prune(graph, graph.outputs.slice(region.outputs.length));
}

/**
 * The results come from the node itself, so that an outer derivative meets the custom rule too.
 * `eliminateCommon` later merges the work that the residuals share with it.
 */
export function customForward(
  b: Builder,
  node: NodeOf<'customVjp'>,
  inputs: readonly Value[],
): { results: readonly Value[]; residuals: readonly Value[] } {
  const [forward] = node.regions;
  const results = b.copy(node, inputs);
  const saved = forward.outputs.slice(results.length);
  const computed = b.inline(prune(forward, saved), inputs);
  const residuals = saved.map((value, i) =>
    value.node ? (results[forward.outputs.indexOf(value)] ?? computed[i]) : computed[i],
  );
  return { results, residuals };
}
