import { Builder } from '../ir/builder.ts';
import type { Graph, NodeOf, Value } from '../ir/graph.ts';
import type { Attrs, Op } from '../ir/ops.ts';
import { algebraRules } from './simplification/algebra.ts';
import { controlRules } from './simplification/control.ts';
import { degenerateRules } from './simplification/degenerate.ts';
import { isEmpty, type Rule, type Rules } from './simplification/rule.ts';
import { viewRules } from './simplification/views.ts';
import { prune } from './subgraph.ts';

const rules: Rules = { ...algebraRules, ...viewRules, ...degenerateRules, ...controlRules };

/**
 * Rewrites each node to a cheaper equal: chains of views collapse, identities that hold for every
 * float apply, and empty tensors drop out.
 */
export function simplify(graph: Graph): Graph {
  const b = new SimplifyingBuilder();
  return prune(b.finish(b.inline(graph, b.inputsOf(graph)), graph.aliases));
}

/** Rules nest no deeper than this, however long a chain of views one slice could sink through. */
const maxDepth = 32;

/** Simplifies each node as it is emitted, so what a rule emits is simplified in its turn. */
class SimplifyingBuilder extends Builder {
  private depth = 0;

  override emit<K extends Op>(
    op: K,
    inputs: readonly Value[],
    attrs: Attrs[K],
    regions: readonly Graph[] = [],
  ): readonly Value[] {
    const outputs = super.emit(op, inputs, attrs, op === 'fused' ? regions : regions.map(simplify));
    if (op === 'full') return outputs;
    const rule: Rule<K> | undefined = rules[op];
    let results = outputs;
    if (rule && this.depth < maxDepth && !outputs.every(isEmpty)) {
      this.depth++;
      const replaced = rule(this, outputs[0].node as NodeOf<K>) ?? outputs;
      results = 'dtype' in replaced ? [replaced] : replaced;
      this.depth--;
    }
    return results.map((result) => (isEmpty(result) ? this.full(result, 0) : result));
  }
}
