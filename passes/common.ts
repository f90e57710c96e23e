import type { Graph, Node, Value } from '../ir/graph.ts';
import type { Op } from '../ir/ops.ts';
import { formatAttrs } from '../ir/text/print.ts';
import { formatType } from '../ir/types.ts';
import { maxFoldedElements } from './fold.ts';
import { rewrite } from './rewrite.ts';

const commutative = new Set<Op>([
  'add',
  'mul',
  'maximum',
  'minimum',
  'eq',
  'ne',
  'and',
  'or',
  'xor',
]);

/** Computes once what the graph computes several times. Barriers are never merged. */
export function eliminateCommon(graph: Graph): Graph {
  if (graph.nodes.length < 2 && !graph.nodes[0]?.regions.length) return graph;
  const keys = new Keys();
  const seen = new Map<string, readonly Value[]>();
  return rewrite(graph, (b, node, inputs) => {
    if (node.op === 'barrier') return undefined;
    const regions = node.op === 'fused' ? node.regions : node.regions.map(eliminateCommon);
    const operands = inputs.map((input) => keys.identity(input));
    const key = keys.ofNode(node, operands, regions);
    if (!seen.has(key)) seen.set(key, b.copy(node, inputs, regions));
    return seen.get(key);
  });
}

/** Strings that are equal only for nodes that compute the same thing. */
class Keys {
  private readonly identities = new Map<unknown, number>();

  identity(item: unknown): number {
    if (!this.identities.has(item)) this.identities.set(item, this.identities.size);
    return this.identities.get(item)!;
  }

  ofNode(node: Node, operands: number[], regions: readonly Graph[]): string {
    if (commutative.has(node.op) && operands[0] > operands[1]) operands.reverse();
    const isLarge = node.op === 'constant' && node.attrs.data.length > maxFoldedElements;
    const attrs = isLarge ? this.identity(node.attrs.data) : formatAttrs(node);
    const type = 'shape' in node.attrs || node.op === 'cast' ? formatType(node.outputs[0]) : '';
    const bodies = regions.map((region) => this.identity(this.ofRegion(region)));
    return `${node.op} ${operands.join()} ${attrs} ${type} ${bodies.join()}`;
  }

  private ofRegion({ inputs, nodes, outputs }: Graph): string {
    const positions = new Map(inputs.map((input, position) => [input, position]));
    const positionOf = (value: Value): number => positions.get(value)!;
    const lines = nodes.map((node) => {
      for (const output of node.outputs) positions.set(output, positions.size);
      return this.ofNode(node, node.inputs.map(positionOf), node.regions);
    });
    return `${inputs.length}\n${lines.join('\n')}\n${outputs.map(positionOf).join()}`;
  }
}
