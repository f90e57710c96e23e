import type { Node, Value } from './graph.ts';
import { axesOf, pick, stridesOf } from './shapes.ts';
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
  const [sources, results] = [from, to].map((shape) => axesOf(shape).filter((a) => shape[a] > 1));
  const groups: ReshapeGroup[] = [];
  while (sources.length > 0) {
    const group = { from: [sources.shift()!], to: [results.shift()!] };
    let [held, placed] = [from[group.from[0]], to[group.to[0]]];
    while (held !== placed) {
      if (held < placed) {
        held *= from[sources[0]];
        group.from.push(sources.shift()!);
      } else {
        placed *= to[results[0]];
        group.to.push(results.shift()!);
      }
    }
    groups.push(group);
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
  const offset = start.reduce((sum, at, axis) => sum + at * view.strides[axis], view.offset);
  return { base: view.base, offset, strides, views: [...view.views, node] };
}

function stridesThrough(strides: readonly number[], node: ViewNode): number[] | undefined {
  switch (node.op) {
    case 'transpose':
      return pick(strides, node.attrs.perm);
    case 'broadcast':
      return node.attrs.shape.map((_, axis) => strides[node.attrs.axes.indexOf(axis)] ?? 0);
    case 'slice':
      return strides.map((stride, axis) => stride * node.attrs.step[axis]);
    case 'windows': {
      const { axes, stride, dilation } = node.attrs;
      return [
        ...strides.map((step, axis) => step * (stride[axes.indexOf(axis)] ?? 1)),
        ...axes.map((axis, i) => strides[axis] * dilation[i]),
      ];
    }
    case 'reshape':
      return reshapedStrides(strides, node.inputs[0].shape, node.outputs[0].shape);
  }
}

function reshapedStrides(strides: readonly number[], from: Shape, to: Shape): number[] | undefined {
  const result = to.map(() => 0);
  for (const group of reshapeGroups(from, to)) {
    const unit = strides[group.from.at(-1)!];
    const dense = stridesOf(pick(from, group.from));
    if (group.from.some((axis, i) => strides[axis] !== unit * dense[i])) return undefined;
    stridesOf(pick(to, group.to)).forEach((stride, i) => (result[group.to[i]] = unit * stride));
  }
  return result;
}
