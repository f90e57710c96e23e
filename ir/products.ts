import type { Graph, Node } from './graph.ts';
import { sizeOf } from './types.ts';

/** About how many multiply-adds the matmuls, convolutions and attention of a traced graph take. */
export function productsIn({ nodes }: Graph): number {
  return nodes.reduce((sum, node) => sum + productsOf(node), 0);
}

function productsOf(node: Node): number {
  const [x, y] = node.inputs;
  const [result] = node.outputs;
  switch (node.op) {
    case 'matmul':
      return sizeOf(x.shape) * y.shape.at(-1)!;
    case 'conv':
      return sizeOf(result.shape) * sizeOf(y.shape.slice(1));
    case 'convTranspose':
      return sizeOf(x.shape) * sizeOf(y.shape.slice(1));
    case 'convWeightGrad':
      return sizeOf(y.shape) * sizeOf(result.shape.slice(1));
    case 'attention':
    case 'attentionGrad': {
      const [q, k, v] = node.inputs.slice(node.op === 'attention' ? 0 : 3);
      return sizeOf(q.shape.slice(0, -1)) * k.shape.at(-2)! * (k.shape.at(-1)! + v.shape.at(-1)!);
    }
    default: {
      const once = node.regions.reduce((sum, region) => sum + productsIn(region), 0);
      return node.op === 'scan' ? once * node.attrs.length : once;
    }
  }
}
