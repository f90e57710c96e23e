import type { Graph, Node } from '../../ir/graph.ts';
import { rewrite } from '../rewrite.ts';

const accumulating = new Set([
  'matmul',
  'conv',
  'convTranspose',
  'convWeightGrad',
  'cumSum',
  'scatterAdd',
  'fold',
]);

/** Makes f16 sums and products run in f32 and round once, however they are split up later. */
export function widenAccumulation(graph: Graph): Graph {
  return rewrite(graph, (b, node, inputs) => {
    if (!accumulates(node) || node.outputs[0].dtype !== 'f16') return undefined;
    const wide = inputs.map((input) => (input.dtype === 'f16' ? b.cast(input, 'f32') : input));
    return b.cast(b.copy(node, wide)[0], 'f16');
  });
}

function accumulates(node: Node): boolean {
  if (node.op === 'reduce') return node.attrs.kind === 'sum' || node.attrs.kind === 'prod';
  return accumulating.has(node.op);
}
