import { buildGraph } from '../../../ir/builder.ts';
import type { Node, NodeOf } from '../../../ir/graph.ts';
import type { Padding } from '../../../ir/ops.ts';
import type { Wire } from './body.ts';
import { padsOf } from './spatial.ts';
import type { Writer } from './writer.ts';

function isEdge(mode: unknown): boolean {
  return mode === 'edge' || mode === 'replicate';
}

/** Whether a node mirrors or wraps an axis more than once, which takes a table of indices. */
export function padsTooFar(node: Node): boolean {
  if (node.op !== 'composite' || node.attrs.name !== 'pad') return false;
  const { mode, pad } = node.attrs.params;
  const room = node.inputs[0].shape.map((length) => (mode === 'reflect' ? length - 1 : length));
  return !isEdge(mode) && (pad as Padding).some((sides, axis) => Math.max(...sides) > room[axis]);
}

/** Writes a padding that repeats the operand's own elements. Opset 17 has two of the four modes. */
export function writePadding(
  w: Writer,
  x: Wire,
  node: NodeOf<'composite'>,
): Wire | Wire[] | undefined {
  if (padsTooFar(node)) return undefined;
  const { mode } = node.attrs.params;
  const pad = node.attrs.params.pad as Padding;
  if (isEdge(mode) || mode === 'reflect') {
    return w.op('Pad', [x, padsOf(pad)], { mode: isEdge(mode) ? 'edge' : 'reflect' });
  }
  const joined = buildGraph(node.inputs, (b, [operand]) => [
    pad.reduce((y, [before, after], axis) => {
      const beside = mode === 'symmetric' ? b.flip(y, [axis]) : y;
      const parts = [
        b.sliceAxis(beside, axis, y.shape[axis] - before, before),
        y,
        b.sliceAxis(beside, axis, 0, after),
      ];
      return b.concat(
        parts.filter(({ shape }) => shape[axis] > 0),
        axis,
      );
    }, operand),
  ]);
  return w.inline(joined, [x]);
}
