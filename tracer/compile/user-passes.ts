import { describe } from '../../ir/describe.ts';
import { GraphError } from '../../ir/errors.ts';
import type { Graph, Pass, Value } from '../../ir/graph.ts';
import { formatType } from '../../ir/types.ts';
import { verifyGraph } from '../../ir/verify.ts';

/** Runs users' passes in order, and blames the first whose result is not a stand-in for its input. */
export function runPasses(graph: Graph, passes: readonly Pass[]): Graph {
  return passes.reduce((before, pass, i) => {
    const culprit = `Pass ${i}${pass.name ? ` (${pass.name})` : ''}`;
    const after = pass(before);
    if (![after?.inputs, after?.nodes, after?.outputs, after?.aliases].every(Array.isArray)) {
      throw new GraphError(`${culprit} must return a graph, not ${describe(after)}.`);
    }
    try {
      verifyGraph(after);
    } catch (cause) {
      throw new GraphError(`${culprit} gave an invalid graph: ${(cause as Error).message}`, {
        cause,
      });
    }
    const [was, is] = [before, after].map(signatureText);
    if (was === is) return after;
    throw new GraphError(`${culprit} must keep the graph's signature, ${was}, but gave ${is}.`);
  }, graph);
}

function signatureText({ inputs, outputs, aliases }: Graph): string {
  const list = (values: readonly Value[]): string => `(${values.map(formatType).join(', ')})`;
  const state = aliases.map(({ output, input }) => `, output ${output} updating input ${input}`);
  return `${list(inputs)} -> ${list(outputs)}${state.sort().join('')}`;
}
