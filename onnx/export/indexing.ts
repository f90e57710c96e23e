import type { Value, Node } from '../../ir/graph.ts';
import { range } from '../../ir/shapes.ts';
import { minus } from '../../ir/sizes/arithmetic.ts';
import { type Shape, sizeOf } from '../../ir/types.ts';
import type { Wire } from './body.ts';
import { quantisedRows } from './quantised.ts';
import { type Rule, scalar, type Writer } from './writer.ts';

export const gather: Rule<'gather'> = (w, [x, given], node) => {
  const { axis, batch } = node.attrs;
  const { indices, inRange } = checkIndices(w, given, node);
  const picked =
    batch === 0
      ? (axis === 0 && quantisedRows(w, x, indices)) || w.op('Gather', [x, indices], { axis })
      : unflattenPicks(
          w,
          w.op('GatherElements', [x, perElement(w, indices, node)], { axis }),
          node,
        );
  return inRange ? w.op('Where', [inRange, picked, 0]) : picked;
};

export const scatterAdd: Rule<'scatterAdd'> = (w, [x, given, updates], node) => {
  const { indices, inRange } = checkIndices(w, given, node);
  const kept = inRange ? w.op('Where', [inRange, updates, 0]) : updates;
  const flat = picksOf(node).length === 1 ? kept : w.reshape(kept, flatShape(node));
  const attributes = { axis: node.attrs.axis, reduction: 'add' };
  return w.op('ScatterElements', [x, perElement(w, indices, node), flat], attributes);
};

/** Updates that are out of range go to a spare place at the end. */
export const scatter: Rule<'scatter'> = (w, [x, given, updates], node) => {
  const { axis } = node.attrs;
  const length = node.inputs[0].shape[axis];
  const wrapped = w.op('Where', [w.op('Less', [given, 0]), w.op('Add', [given, length]), given]);
  const indices = w.op('Where', [
    w.op('Less', [wrapped, 0]),
    length,
    w.op('Min', [wrapped, length]),
  ]);
  const spare = w.expand(scalar(0, x.type), node.inputs[0].shape.with(axis, 1));
  const flat = picksOf(node).length === 1 ? updates : w.reshape(updates, flatShape(node));
  const longer = w.op(
    'ScatterElements',
    [w.op('Concat', [x, spare], { axis }), perElement(w, indices, node), flat],
    { axis },
  );
  return w.op('Slice', [longer, [0], [-1], [axis]]);
};

type Indexing = Node<'gather' | 'scatterAdd' | 'scatter'>;

function picksOf({ inputs, attrs }: Indexing): Shape {
  return inputs[1].shape.slice(attrs.batch);
}

/** The shape of the picked elements, with all the picks along one axis. */
function flatShape(node: Indexing): Shape {
  return node.inputs[0].shape.with(node.attrs.axis, sizeOf(picksOf(node)));
}

function unflattenPicks(w: Writer, flat: Wire, node: Indexing): Wire {
  return picksOf(node).length === 1 ? flat : w.reshape(flat, node.outputs[0].shape);
}

/** Gives `x`, which has the indices' batch axes and `picks` more, the axes of the picked elements. */
function alignPicks(w: Writer, x: Wire, picks: number, { inputs, attrs }: Indexing): Wire {
  const inner = inputs[0].shape.length - attrs.axis - 1;
  const first = attrs.axis + picks;
  return w.unsqueeze(x, [...range(attrs.batch, attrs.axis), ...range(first, first + inner)]);
}

/** One index for each picked element, as `GatherElements` and `ScatterElements` take them. */
function perElement(w: Writer, indices: Wire, node: Indexing): Wire {
  const picks = picksOf(node);
  const batch = node.inputs[1].shape.slice(0, node.attrs.batch);
  const flat = picks.length === 1 ? indices : w.reshape(indices, [...batch, sizeOf(picks)]);
  return w.expand(alignPicks(w, flat, 1, node), flatShape(node));
}

/** An index out of range is an error in ONNX, where ours reads 0 and adds nothing. */
function checkIndices(w: Writer, given: Wire, node: Indexing): { indices: Wire; inRange?: Wire } {
  const length = node.inputs[0].shape[node.attrs.axis];
  if (isOrderOf(node.inputs[1], length)) return { indices: given };
  const indices = w.op('Clip', [given, minus(0, length), minus(length, 1)]);
  const inRange = alignPicks(w, w.op('Equal', [indices, given]), picksOf(node).length, node);
  return { indices, inRange };
}

function isOrderOf({ node }: Value, length: number): boolean {
  return node?.op === 'argSort' && node.inputs[0].shape[node.attrs.axis] === length;
}
