import type { NodeOf, Value } from '../../../ir/graph.ts';
import { axesOf, omit, range } from '../../../ir/shapes.ts';
import { sizeOf, type Shape } from '../../../ir/types.ts';
import type { Wire } from './body.ts';
import { integers, type Rule, type Writer } from './writer.ts';

/** `Slice` clamps its bounds, so these mean "to the end" at any length. */
const pastTheEnd = 2 ** 31 - 1;
const beforeTheStart = -(2 ** 31);

/** How many of the ends that give one strided slice are offered as synonyms. */
const mostEnds = 64;

export const slice: Rule<'slice'> = (w, [x], { attrs: { start, step, shape }, inputs }) => {
  const lengths = inputs[0].shape;
  const along = (operand: Wire, axes: readonly number[], by: number): Wire => {
    const starts = integers(
      axes.map((axis) => start[axis]),
      axes.map((axis) => [start[axis] - lengths[axis]]),
    );
    const ends = axes.map((axis) =>
      sliceEnds(start[axis] + (shape[axis] - 1) * by, by, lengths[axis]),
    );
    const tightest = integers(
      ends.map(([end]) => end),
      ends,
    );
    return w.op('Slice', [operand, starts, tightest, axes, by === 1 ? undefined : [by]]);
  };
  // An axis cut to one element has lost its step. So a strided axis gets a node of its own.
  const strided = axesOf(shape).filter((axis) => step[axis] !== 1 && shape[axis] > 1);
  const cropped = omit(axesOf(shape), strided).filter((axis) => shape[axis] !== lengths[axis]);
  const inside = cropped.length > 0 ? along(x, cropped, 1) : x;
  return strided.reduce((operand, axis) => along(operand, [axis], step[axis]), inside);
};

/** The values of `ends` that make `last` the last index taken, the tightest first. */
function sliceEnds(last: number, step: number, length: number): number[] {
  return range(1, Math.min(Math.abs(step), mostEnds) + 1).flatMap((distance) => {
    const end = last + distance * Math.sign(step);
    if (end < 0) return [beforeTheStart];
    return end < length ? [end, end - length] : [end, pastTheEnd];
  });
}

export const gather: Rule<'gather'> = (w, [x, given], node) => {
  const { axis, batch } = node.attrs;
  const { indices, inRange } = checkIndices(w, given, node);
  const picked =
    batch === 0
      ? w.op('Gather', [x, indices], { axis })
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

type Indexing = NodeOf<'gather'> | NodeOf<'scatterAdd'>;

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
  const indices = w.op('Clip', [given, -length, length - 1]);
  const inRange = alignPicks(w, w.op('Equal', [indices, given]), picksOf(node).length, node);
  return { indices, inRange };
}

function isOrderOf({ node }: Value, length: number): boolean {
  return node?.op === 'argSort' && node.inputs[0].shape[node.attrs.axis] === length;
}
