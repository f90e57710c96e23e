import type { Node, Value } from './graph.ts';
import { axesOf, pick, stridesOf } from './shapes.ts';
import { plus, times } from './sizes/arithmetic.ts';
import { isKind, type ViewNode } from './traits.ts';
import type { Shape } from './types.ts';

/** A value whose element `i` is element `offset + i · strides` of a row-major `base`. */
export interface StridedView {
  readonly base: Value;
  readonly offset: number;
  readonly strides: readonly number[];
  /** The ops that lead from the base to the value. */
  readonly views: readonly Node[];
}

/** Axes of two shapes that hold the same elements. Axes of length 1 are in no group. */
export interface ReshapeGroup {
  readonly from: readonly number[];
  readonly to: readonly number[];
}

/** Looks through as many views as strides can express. */
export function stridedView(value: Value): StridedView {
  const chain: ViewNode[] = [];
  let base = value;
  while (base.node && isKind(base.node, 'view')) {
    chain.push(base.node);
    base = base.node.inputs[0];
  }
  let view = whole(base);
  for (const node of chain.reverse()) {
    view = through(view, node) ?? through(whole(node.inputs[0]), node)!;
  }
  return view;
}

/** The finest grouping of axes that a reshape between non-empty shapes keeps apart. */
export function reshapeGroups(from: Shape, to: Shape): ReshapeGroup[] {
  const [sources, results] = [from, to].map((shape) => axesOf(shape).filter((a) => shape[a] !== 1));
  const leading = takeGroups(from, to, sources, results);
  if (sources.length + results.length === 0) return leading;
  // What is left holds the same elements only at the lengths that a call lets through.
  const trailing = takeGroups(from, to, sources.reverse(), results.reverse())
    .map((group) => ({ from: group.from.toReversed(), to: group.to.toReversed() }))
    .reverse();
  return [...leading, { from: sources.reverse(), to: results.reverse() }, ...trailing];
}

/** Takes from the front of both lists of axes, for as long as some of each hold as many elements. */
function takeGroups(from: Shape, to: Shape, sources: number[], results: number[]): ReshapeGroup[] {
  const groups: ReshapeGroup[] = [];
  let held = 1;
  for (let taken = 1; taken <= sources.length; taken++) {
    held = times(held, from[sources[taken - 1]]);
    let placed = 1;
    const last = results.findIndex((axis) => (placed = times(placed, to[axis])) === held);
    if (last < 0) continue;
    groups.push({ from: sources.splice(0, taken), to: results.splice(0, last + 1) });
    [held, taken] = [1, 0];
  }
  return groups;
}

function whole(base: Value): StridedView {
  return { base, offset: 0, strides: stridesOf(base.shape), views: [] };
}

function through(view: StridedView, node: ViewNode): StridedView | undefined {
  const strides = stridesThrough(view.strides, node);
  if (!strides) return undefined;
  const start = node.op === 'slice' ? node.attrs.start : [];
  const offset = start.reduce(
    (sum, at, axis) => plus(sum, times(at, view.strides[axis])),
    view.offset,
  );
  return { base: view.base, offset, strides, views: [...view.views, node] };
}

function stridesThrough(strides: readonly number[], node: ViewNode): number[] | undefined {
  switch (node.op) {
    case 'transpose':
      return pick(strides, node.attrs.perm);
    case 'broadcast':
      return node.attrs.shape.map((_, axis) => strides[node.attrs.axes.indexOf(axis)] ?? 0);
    case 'slice':
      return strides.map((stride, axis) => times(stride, node.attrs.step[axis]));
    case 'windows': {
      const { axes, stride, dilation } = node.attrs;
      return [
        ...strides.map((step, axis) => times(step, stride[axes.indexOf(axis)] ?? 1)),
        ...axes.map((axis, i) => times(strides[axis], dilation[i])),
      ];
    }
    case 'reshape':
      return reshapedStrides(strides, node.inputs[0].shape, node.outputs[0].shape);
  }
}

function reshapedStrides(strides: readonly number[], from: Shape, to: Shape): number[] | undefined {
  const result = to.map(() => 0);
  for (const group of reshapeGroups(from, to)) {
    const unit = strides[group.from.at(-1)!] ?? 0;
    const dense = stridesOf(pick(from, group.from));
    if (group.from.some((axis, i) => strides[axis] !== times(unit, dense[i]))) return undefined;
    stridesOf(pick(to, group.to)).forEach(
      (stride, i) => (result[group.to[i]] = times(unit, stride)),
    );
  }
  return result;
}
