import { elementBytes } from '../../../ir/dtypes.ts';
import type { Graph, Node, Value } from '../../../ir/graph.ts';
import type { Slab } from '../../../ir/program.ts';
import { adjoinedStarts } from '../../../ir/tiling.ts';
import { sizeOf } from '../../../ir/types.ts';
import type { Buffer, Timeline } from './timeline.ts';

type Placing = Node<'adjoin' | 'separate'>;

/** A node's long array, and the short ones that it holds. */
export function sidesOf({ op, inputs, outputs }: Placing): [Value, readonly Value[]] {
  return op === 'adjoin' ? [outputs[0], inputs] : [inputs[0], outputs];
}

/** Where each short array starts, in bytes, and last where they end. */
export function byteStartsOf(node: Placing): number[] {
  const [{ dtype }, parts] = sidesOf(node);
  const shapes = parts.map(({ shape }) => shape);
  return adjoinedStarts(shapes, node.attrs.unit).map((start) => start * elementBytes(dtype));
}

/**
 * Moves `inputs` into slabs: state that one kernel updates, and scalars that one reads. Other arrays,
 * such as gradients, are new at each call, so they would have to be copied anyway.
 */
export function formSlabs(graph: Graph, inputs: readonly Buffer[], timeline: Timeline): Slab[] {
  const slabs: Slab[] = [];
  const form = (
    node: Placing,
    members: readonly (number | undefined)[],
    isState: boolean,
  ): void => {
    const isFree = (input: number | undefined): input is number =>
      input !== undefined && inputs[input].location?.space === 'input';
    if (!members.every(isFree) || new Set(members).size < members.length) return;
    const starts = byteStartsOf(node);
    const whole = timeline.buffer(sidesOf(node)[0], { space: 'slab', index: slabs.length });
    const parts = members.map((input) => inputs[input]);
    timeline.divide(whole, starts, parts);
    slabs.push({ inputs: members, starts, isState });
  };

  const replaced = new Map(
    graph.aliases.map(({ output, input }) => [graph.outputs[output], input]),
  );
  const state = new Set(graph.aliases.map(({ input }) => input));
  const scalars = new Map(
    graph.inputs.flatMap((input, i) =>
      sizeOf(input.shape) === 1 && !state.has(i) ? [[input, i]] : [],
    ),
  );
  for (const node of graph.nodes) {
    if (node.op === 'separate')
      form(
        node,
        node.outputs.map((part) => replaced.get(part)),
        true,
      );
    if (node.op === 'adjoin')
      form(
        node,
        node.inputs.map((part) => scalars.get(part)),
        false,
      );
  }
  return slabs;
}
